"""Everything that reaches the terminal. Text from users' files stays text."""

import json
import math
import os
import sys
import textwrap
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TextIO

from dro_xva.files.errors import writing_to

EXIT_CHECK_FAILED, EXIT_BAD_INPUT = 1, 2
WIDTH = 80

_WRITING = threading.RLock()  # progress comes from a thread of its own
_passing = 0  # the width of the line of progress that the terminal shows


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or forge a line."""
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in text
    )


def _encodable(line: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return printable(line).encode(encoding, "backslashreplace").decode(encoding)


def _write(line: str, stream: TextIO) -> None:
    _print(_encodable(line, stream), stream)


def _print(text: str, stream: TextIO) -> None:
    try:
        with _WRITING:
            show_passing("")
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


def show_passing(line: str) -> None:
    """On a terminal, in place of the last such line. Any other output wipes it first."""
    global _passing
    with _WRITING:
        if line:
            from rich.cells import set_cell_size

            width = WIDTH
            with suppress(OSError, ValueError):
                width = os.get_terminal_size(sys.stderr.fileno()).columns or WIDTH
            _passing = width - 1  # a full line would wrap
            text = set_cell_size(_encodable(line, sys.stderr), _passing)
        elif _passing:
            text, _passing = " " * _passing, 0
        else:
            return
        print(f"\r{text}\r", end="", file=sys.stderr, flush=True)
