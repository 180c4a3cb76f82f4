import doctest
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest
from public_names import NAMES, internal_to, members_of

API = Path(__file__).resolve().parents[1] / "docs" / "api.md"
MAIN = "price robust_xva model_reserve build_scenarios Curves Payoff TransportCost"


def docstrings(name, value):
    """The name, docstring and arguments of a function, or of a class and each of its members."""
    if not isinstance(value, type):
        yield name, value.__doc__, arguments(value)
        return
    # A dataclass with no docstring is given its signature as one.
    own = (value.__doc__ or "").partition(f"{value.__name__}(")[0] and value.__doc__
    built = inspect.isfunction(value.__init__) or issubclass(value, tuple)
    taken = arguments(value) if built else []
    yield name, own, [each for each in taken if each not in internal_to(value)]
    for member in members_of(value):
        # An override may leave its docstring to the class that declares it.
        found = [vars(each)[member] for each in value.__mro__ if member in vars(each)]
        text = next(filter(None, (each.__doc__ for each in found)), None)
        called = not isinstance(found[0], property | cached_property)
        yield f"{name}.{member}", text, arguments(getattr(value, member)) if called else []


def arguments(function):
    return [it for it in inspect.signature(function).parameters if it != "self" and it[0] != "_"]


def faults(name, value):
    for label, text, taken in docstrings(name, value):
        if not text:
            yield f"{label} has no docstring"
            continue
        sections = re.findall(
            r"^(Args|Attributes):\n((?:    .*\n)+)", inspect.cleandoc(text) + "\n", re.M
        )
        listed = {
            each: title
            for title, entries in sections
            for each in re.findall(r"^    \**(\w+): \S", entries, re.M)
        }
        yield from (f"{label} leaves out {each}" for each in taken if each not in listed)
        for each, title in listed.items():
            if title == "Args" and each not in taken:
                yield f"{label} takes no {each}"


CALLABLE = {name: value for name, (_, value) in NAMES.items() if callable(value)}
EXAMPLES = {
    label: text
    for name, value in CALLABLE.items()
    for label, text, _ in docstrings(name, value)
    if ">>>" in (text or "")
}


def test_every_public_name_has_a_docstring_with_its_arguments():
    assert [fault for each in CALLABLE.items() for fault in faults(*each)] == []


def test_an_incomplete_docstring_is_noticed():
    class Swap:
        """A swap.

        Args:
            notional: In currency, and not the coupon: that is left out.
            tenor: No longer taken.
        """

        __module__ = "dro_xva"

        def __init__(self, notional, coupon): ...

        @property
        def value(self): ...

        def at(self, time):
            """The swap at `time`."""

    assert list(faults("Swap", Swap)) == [
        "Swap leaves out coupon",
        "Swap takes no tenor",
        "Swap.value has no docstring",
        "Swap.at leaves out time",
    ]


def test_the_reference_lists_every_public_name_once():
    cells = "".join(re.findall(r"^\|[^|]*", API.read_text(encoding="utf-8"), re.M))
    assert sorted(re.findall(r"`(\w+)`", cells)) == sorted(NAMES)


def test_the_main_names_have_examples():
    assert set(MAIN.split()) <= set(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_as_it_stands(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)
