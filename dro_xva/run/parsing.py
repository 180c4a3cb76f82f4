"""Settings from text, which is spelled alike on the command line and in `dro_xva.price`."""

import contextlib
from collections.abc import Iterable

from dro_xva.files.formats.matrix import read_matrix
from dro_xva.files.options import ReadOptions
from dro_xva.run.cost_choice import CostChoice, Table
from dro_xva.run.settings import Percent, ScaleRule
from formulations.catalogue import DEFAULT_MOVES, KEEPS, name_in, shift_usages
from formulations.errors import InputError
from formulations.model.constraints import kept


def parse_cost(shift: str, default_move: str, reading: ReadOptions) -> CostChoice:
    name, number, table = _parse_part("--shift", shift, shift_usages(), reading)
    move, _, moves = _parse_part("--default-move", default_move, DEFAULT_MOVES.lines, reading)
    return CostChoice(name, number, table, move, moves)


def _parse_part(
    option: str, text: str, usages: Iterable[str], reading: ReadOptions
) -> tuple[str, float | None, Table | None]:
    name, colon, detail = text.partition(":")
    name = name.lower()
    names = {name_in(usage): usage.partition(":")[2].rstrip("]") for usage in usages}
    if name not in names:
        raise InputError(f"{option} takes one of {', '.join(names)}, not {text!r}")
    if not colon:
        return name, None, None
    if names[name] == "FILE":
        return name, None, read_matrix(detail, reading)
    if names[name]:
        with contextlib.suppress(ValueError):
            return name, float(detail), None
    raise InputError(
        f"{option} {name} takes {'a number' if names[name] else 'nothing'} after a colon"
    )


def parse_keep(texts: Iterable[str]) -> tuple[str, ...]:
    names = [name.lower().replace("-", "_") for name in texts]
    if unknown := [name for name in names if name not in KEEPS]:
        raise InputError(f"cannot keep {unknown[0]!r}; choose from {', '.join(KEEPS)}")
    return tuple(each.name for each in kept(names))


def parse_radius(text: str) -> float | Percent:
    try:
        return Percent(float(text[:-1])) if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f"--radius takes a number or a percentage, not {text!r}") from None


def parse_scale(text: str) -> float | ScaleRule:
    match text:
        case "squared" | "paper":
            return text
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--scale takes a number, squared or paper, not {text!r}") from None
