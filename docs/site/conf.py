"""Sphinx's settings. The pages are plain Markdown: the navigation and the reference are added here.

The source folder is the repository's root, so that a relative link means the same in both.
"""

import re
import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT), str(Path(__file__).parent)]

from public_names import NAMES, members_of  # noqa: E402

project = html_title = "dro-xva"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/**"]
source_suffix = {".md": "markdown"}
myst_heading_anchors = 6
suppress_warnings = ["misc.highlighting_failure"]  # Pygments does not know `output` or `csv`
default_role = "literal"  # backticks in a docstring mean what they do in Markdown
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False  # or the words before a colon under Returns become a type
toc_object_entries_show_parents = "hide"
html_theme = "furo"  # which uses the reader's own fonts, and fetches nothing
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # it needs a server, and the site opens from files

#: The order of the navigation. A page that is not named here comes last, under "More".
CONTENTS = {
    "Tutorials": "tutorials/desk tutorials/validator tutorials/researcher glossary",
    "Guides": "reserve command-line python ore formats payoffs bounds costs report book market",
    "Proof": "model certificates proof validation study figures",
    "Reference": "api stored-formats limits code",
}


def navigation(pages: set[str]) -> str:
    groups = {title: [f"docs/{it}" for it in names.split()] for title, names in CONTENTS.items()}
    groups["More"] = sorted(pages.difference([root_doc], *groups.values()))
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n" + "\n".join(found) + "\n```\n"
        for title, names in groups.items()
        if (found := [name for name in names if name in pages])
    )


def entry(name: str) -> str:
    module, value = NAMES[name]
    if not callable(value):
        return ""  # a constant has no docstring of its own, so the page describes it
    if not isinstance(value, type):
        return f".. autofunction:: {module}.{name}\n\n"
    # A class that is only returned has no arguments to show, and a public parent shows its own.
    signature = "" if "Args:" in (value.__doc__ or "") else "()"
    parents = [each for each in value.__mro__[1:] if each.__name__ in NAMES]
    shown = {member for each in parents for member in members_of(each)}
    text = f".. autoclass:: {module}.{name}{signature}\n"
    if members := ", ".join(each for each in members_of(value) if each not in shown):
        text += f"   :members: {members}\n"
    return text + "\n"


def with_entries(section: str) -> str:
    """A section of api.md, followed by the docstring of each name in its table's first column."""
    cells = "".join(re.findall(r"^\|[^|]*", section, re.M))
    entries = {name: entry(name) for name in re.findall(r"`(\w+)`", cells)}
    for name in filter(entries.get, entries):
        section = section.replace(f"`{name}`", f"{{py:obj}}`~{NAMES[name][0]}.{name}`")
    return f"{section}\n```{{eval-rst}}\n{''.join(entries.values())}```\n\n" if cells else section


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += navigation(app.env.found_docs)
    elif page == "docs/api":
        source[0] = "".join(map(with_entries, re.split(r"^(?=## )", source[0], flags=re.M)))


def keep_mathematics(
    app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Stop reStructuredText from taking |w| or τ* for markup, or the s of `Cube`s for an error."""

    def escaped(found: re.Match[str]) -> str:
        return f"{found[1]}\\ " if found[1] else found[2] or f"\\{found[0]}"

    if kind == "property" and lines:  # napoleon would take the words before a colon for a type
        lines[0] = lines[0].replace(": ", " – ")
    in_example = False
    for number, line in enumerate(lines):
        in_example = bool(line.strip()) and (in_example or line.lstrip().startswith(">>>"))
        if not in_example:
            lines[number] = re.sub(r"(`[^`]+`)(?=[^\s.,:;)])|(`[^`]+`)|[|*]", escaped, line)


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", keep_mathematics, priority=400)  # before napoleon
    app.connect("build-finished", add_index)
