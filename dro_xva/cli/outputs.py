"""What commands that write files share."""

import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from typer import Exit

from dro_xva.cli import console
from dro_xva.files.errors import MachineError
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.report.sections import Section


def require_writable(
    *outputs: Path | None, tables: Sequence[Path | None] = (), inputs: Iterable[Path] = ()
) -> None:
    """Refuse, before the work starts, an output that would fail at its end or replace an input."""
    taken = {path.resolve() for path in inputs}
    for path in filter(None, tables):
        from dro_xva.files.exports import require_table_name

        require_table_name(path)
    for path in filter(None, (*outputs, *tables)):
        if path.resolve() in taken:
            raise InputError(f"{path}: cannot be written: this command uses it for something else")
        with suppress(OSError):
            if sys.platform != "win32" and os.statvfs(path.parent).f_flag & os.ST_RDONLY:
                raise MachineError(path, "cannot be written: the disk is read-only")
        if path.is_dir() or not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: it is no file in a folder that allows it")
        taken.add(path.resolve())


def exit_unless_verified(sections: "Iterable[Section]") -> None:
    verdicts = [line.verdict for section in sections for line in section.lines if line.verdict]
    if failed := sum(not verdict.verified for verdict in verdicts):
        console.note(f"error: {failed} of the report's values could not be verified")
        raise Exit(console.EXIT_CHECK_FAILED)
