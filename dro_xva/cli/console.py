"""Everything that reaches the terminal. Text from users' files stays text."""

import itertools
import json
import math
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TextIO

from dro_xva.files.errors import writing_to

EXIT_CHECK_FAILED, EXIT_BAD_INPUT = 1, 2
WIDTH = 80
QUIET_SECONDS = 5.0  # in a log, the least time before and between lines of progress


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or forge a line."""
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in text
    )


def _write(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    _print(printable(line).encode(encoding, "backslashreplace").decode(encoding), stream)


def _print(text: str, stream: TextIO) -> None:
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:  # the reader has seen enough, and typer ends quietly
        raise
    except OSError:
        with writing_to("standard output" if stream is sys.stdout else "standard error"):
            raise


def show(lines: Iterable[str]) -> None:
    for line in lines:
        _write(line, sys.stdout)


def show_json(document: Mapping[str, object]) -> None:
    _print(json.dumps(_strict(document), indent=2, allow_nan=False), sys.stdout)


def _strict(content: object) -> object:
    """JSON has no infinity, so it becomes null."""
    if isinstance(content, Mapping):
        return {key: _strict(entry) for key, entry in content.items()}
    if isinstance(content, list | tuple):
        return [_strict(entry) for entry in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> Iterator[str]:
    """Rows as columns that grow to fit: the first `left` flush left, and the rest flush right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        yield "  ".join(c.ljust(w) if at < left else c.rjust(w) for at, (c, w) in cells).rstrip()


def wrapped(text: str, indent: str = "") -> list[str]:
    margins: dict[str, Any] = {"initial_indent": indent, "subsequent_indent": indent}
    return textwrap.wrap(printable(text), WIDTH, break_on_hyphens=False, **margins)


def note(line: str) -> None:
    _write(line, sys.stderr)


def warn(lines: Iterable[str]) -> None:
    for line in dict.fromkeys(lines):
        note(f"warning: {line}")


def progress(steps: int | None) -> AbstractContextManager[Callable[[str], None]]:
    """Progress on standard error. Call what it yields as each of the `steps` starts."""
    return _bar(steps) if sys.stderr.isatty() else _log_lines(steps)


@contextmanager
def _bar(steps: int | None) -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        BarColumn(bar_width=20),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=steps)
        done = itertools.count()
        yield lambda what: bar.update(task, description=printable(what), completed=next(done))


@contextmanager
def _log_lines(steps: int | None) -> Iterator[Callable[[str], None]]:
    started, last_line = 0, time.monotonic()

    def start(what: str) -> None:
        nonlocal started, last_line
        started += 1
        if time.monotonic() - last_line >= QUIET_SECONDS:
            note(f"[{started}{f'/{steps}' if steps else ''}] {what}")
            last_line = time.monotonic()

    yield start
