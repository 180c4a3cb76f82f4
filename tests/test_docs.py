import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    """Python and sh are run, and output is compared. Any other block is a named file."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def shows(printed, block):
    """Whether the block was printed. In it, three dots stand for any part of one line."""
    return re.search(".*".join(map(re.escape, block.split("..."))), printed) is not None


def test_three_dots_skip_within_a_line_only():
    assert shows("gap 3e-13 ok\n", "gap ... ok\n")
    assert not shows("gap 1 FALSE\n2 ok\n", "gap ... ok\n") and not shows("125\n", "1.5\n")


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda p: p.name)
def test_examples_run(page, example, cli, capsys, tmp_path, monkeypatch):
    shutil.copytree(example[0].parent, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "example"}, ""
    for language, block in examples(page):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = ""
            for line in block.splitlines():
                command, _, code = line.removeprefix("dro-xva").partition("# exits ")
                printed += cli(command, code=int(code or 0)).out
        elif language == "output":
            assert shows(printed, block), printed
        else:
            name, _, content = block.partition("\n")
            Path(name.removeprefix("# ")).write_text(content, encoding="utf-8")
    if page.parent.name == "tutorials":  # whose own code draws their figures
        shown = set(re.findall(r"images/([\w-]+\.png)", page.read_text(encoding="utf-8")))
        assert shown - {"desk-report.png"} == {it.name for it in tmp_path.glob("*.png")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_flag_is_documented(cli):
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    commands = re.findall(r"^  (\w+)  ", cli("--help").out.partition("Commands")[2], re.M)
    flags = {
        flag
        for name in commands
        for flag in re.findall(r"^  (--[\w-]+)", cli(name, "--help").out, re.M)
    }
    assert (
        len(commands) == 8
        and [flag for flag in flags - {"--help", "--ladder"} if flag not in manual] == []
    )
