"""What commands that write files share."""

import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from typer import Exit

from dro_xva.cli import console
from dro_xva.files.errors import MachineError, blaming
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.report.sections import Section

# Our JSON, tables, pages and figures. ORE writes nothing that starts so.
_OUR_START = re.compile(
    rb'\{\s*"format":\s*"dro-xva|"?netting_set"?,|PAR1|<!doctype html|\x89PNG', re.IGNORECASE
)


def require_writable(
    *outputs: Path | None,
    tables: Sequence[Path | None] = (),
    inputs: Iterable[Path] = (),
    runs: Iterable[Path | None] = (),
) -> None:
    """Refuse, before the work starts, an output that would fail at its end or replace an input.

    Those of `runs` that are folders keep all their files, read or not, but for our own outputs.
    """
    taken = {path.resolve() for path in inputs}
    folders = [run.resolve() for run in runs if run and os.path.isdir(run)]
    folders += [folder.parent / "Input" for folder in folders]
    for path in filter(None, tables):
        from dro_xva.files.exports import require_table_name

        require_table_name(path)
    for path in filter(None, (*outputs, *tables)):
        if path.resolve() in taken:
            raise InputError(f"{path}: cannot be written: this command uses it for something else")
        if any(map(path.resolve().is_relative_to, folders)) and _is_anothers(path):
            raise InputError(f"{path}: cannot be written: it is a file of the ORE run")
        with suppress(OSError):
            if sys.platform != "win32" and os.statvfs(path.parent).f_flag & os.ST_RDONLY:
                raise MachineError(path, "cannot be written: the disk is read-only")
        if path.is_dir() or not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: it is no file in a folder that allows it")
        taken.add(path.resolve())


def _is_anothers(path: Path) -> bool:
    if not os.path.isfile(path):
        return False
    with blaming(path), path.open("rb") as file:
        return not _OUR_START.match(file.read(200))


def exit_unless_verified(sections: "Iterable[Section]") -> None:
    verdicts = [line.verdict for section in sections for line in section.lines if line.verdict]
    if failed := sum(not verdict.verified for verdict in verdicts):
        console.note(f"error: {failed} of the report's values could not be verified")
        raise Exit(console.EXIT_CHECK_FAILED)
