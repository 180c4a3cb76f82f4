"""Delimited text, with any separator."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.source import (
    NUMBER,
    ROW,
    TITLE_ROWS,
    Header,
    Schema,
    Source,
    heads,
    require_table_fits,
)
from dro_xva.files.tables.text import CHUNK_BYTES, is_plain, read_text, text_chunks
from formulations.room import free_memory

_TAIL_BYTES = 2000
_SMALL_BYTES, _MOST_REPEATED = 1 << 23, 1 << 26
_SEPARATORS = ",;\t|:~^!@*/ "
# ore.xml may set any separator, which then follows the first name of a report's header.
_ORE_SEPARATOR = re.compile(
    r"^#?(?:Id|TradeId|NettingSet|Portfolio|Tenor|TimeStep|datumDate)([$%&+<=>?\\`])[A-Za-z]"
)


class TextSource(Source):
    def __init__(self, path: FilePath, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._aligned = False
        self.head = next(self._chunks(1 << 20), b"")
        if _is_aligned(self.head):
            self._aligned, self.head = True, _squeezed(self.head)

    def _chunks(self, size: int) -> Iterator[bytes]:
        chunks = text_chunks(self.path, self.options, size)
        return map(_squeezed, chunks) if self._aligned else chunks

    @cached_property
    def text(self) -> bytes:
        text = read_text(self.path, self.options)
        return _squeezed(text) if self._aligned else text

    def headers(self) -> Iterator[Header]:
        lines = enumerate(map(bytes.decode, io.BytesIO(self.head)), start=1)
        filled = [*itertools.islice((it for it in lines if it[1].strip(' \r\n",;\t|')), TITLE_ROWS)]
        if not filled:
            raise FileError(self.path, "the file is empty")
        for (line, text), (_, below) in itertools.pairwise([*filled, (0, "")]):
            # Where two separators fit, as with decimal commas, the rarer one is meant.
            marks = "\t;|" + _SEPARATORS + "".join(_ORE_SEPARATOR.findall(text))
            for separator in [mark for mark in marks if mark in text] or [","]:
                names, cells = _fields(text, separator), _fields(below, separator)
                if len(cells) == len(names) + 1 and text[0] == '"' and re.match(r'"\d+"', below):
                    names = ["", *names]  # R's write.table leaves out the name of its row names
                if names:
                    whole = not below or (len(cells) >= len(names) and heads(names, cells))
                    yield Header(line, names, separator, whole and separator in ",;\t| ")

    def _records(self, text: bytes, line: int) -> Iterator[tuple[int, list[str]]]:
        """Each row of `text` from `line` on, with its line. It is slow, so it is for faults."""
        lines = itertools.islice(map(bytes.decode, io.BytesIO(text)), line - 1, None)
        reader, first = csv.reader(lines, delimiter=self.header.separator), line
        try:
            for fields in reader:
                yield line, fields
                line = first + reader.line_num
        except csv.Error as error:
            cause = "the row has an unclosed quote, a stray line end or an overlong field"
            raise FileError(self.path, cause, line) from error

    def line(self, row: int) -> int:
        line = super().line(row)
        if b'"' in self.text:  # a quoted field can span lines
            records = self._records(self.text, self.header.line + 1)
            line = next(itertools.islice(records, row, None), (line,))[0]
        return line

    def cells(self, schema: Schema) -> pl.DataFrame:
        mapped = (
            "text" not in vars(self) and not self._aligned and is_plain(self.path, self.options)
        )
        if mapped:
            with Path(self.path).open("rb") as file:
                file.seek(-_TAIL_BYTES, io.SEEK_END)
                self._check_end(file.read())
        else:
            self._check_end(self.text)
        self._require_room(mapped, len(schema))
        try:
            frame = self._parse(
                Path(self.path).resolve() if mapped else self.text, self.header.line, schema
            )
            if not self._points_are_decimal(frame):
                raise pl.exceptions.ComputeError("the decimal mark is in doubt")
        except pl.exceptions.PolarsError:
            frame = self._as_text(self.text, self.header.line, list(schema))
        last = frame.to_series(-1)
        if (
            last.has_nulls() and self.keys[-1] and len(frame) < 1 << 21
        ):  # the parser pads short rows
            self._refuse_ragged_rows(self.text, self.header.line + 1, 0)
        return frame

    def _require_room(self, mapped: bool, columns: int) -> None:
        size = Path(self.path).stat().st_size if mapped else len(self.text)
        if size > _SMALL_BYTES and 8 * size > free_memory():  # else it is not worth counting
            chunks = self._chunks(CHUNK_BYTES) if mapped else [self.text]
            require_table_fits(sum(it.count(b"\n") for it in chunks) - self.header.line, columns)

    def refuse_endless_repeats(self) -> None:
        *_, row, _ = [b"", *self.head.rsplit(b"\n", 2)]
        if not row.strip(b' \r",;\t|') or 2 * len(row) * self.head.count(row) < len(self.head):
            return
        row, repeated = row + b"\n", 0
        for chunk in self._chunks(CHUNK_BYTES):
            if 2 * (size := len(row) * chunk.count(row)) < len(chunk):
                return
            if (repeated := repeated + size) > _MOST_REPEATED:
                line = self.head.count(b"\n", 0, self.head.find(b"\n" + row) + 1) + 1
                cause = f"the row is repeated, {repeated // len(row):,} times or more"
                raise FileError(self.path, cause, line)

    def batches(self) -> Iterator[pl.DataFrame]:
        names, skipped, before = (
            [f"#{place}" for place in range(len(self.keys))],
            self.header.line,
            0,
        )
        for chunk in self._chunks(CHUNK_BYTES):
            if (lines := chunk.count(b"\n")) < skipped:  # the header is in a later chunk
                skipped, before = skipped - lines, before + lines
                continue
            frame = self._as_text(chunk, skipped, names, before)
            yield frame.with_columns(
                pl.col(ROW).cast(pl.Int64) + before + skipped - self.header.line
            )
            skipped, before = 0, before + lines
        self._check_end(chunk)

    def _parse(self, text: bytes | Path, skipped: int, schema: Schema) -> pl.DataFrame:
        if isinstance(text, bytes) and not any(itertools.islice(io.BytesIO(text), skipped, None)):
            text, skipped = b"", 0  # else polars 1.33 takes a header with nothing below for a row
        return pl.read_csv(
            text,
            separator=self.header.separator,
            has_header=False,
            skip_lines=skipped,
            schema=dict(schema),
            null_values="" if isinstance(text, bytes) and b'"' in text else None,
            glob=False,
            raise_if_empty=False,
        ).with_row_index(ROW)

    def _points_are_decimal(self, frame: pl.DataFrame) -> bool:
        """Whether a point that the parser took for a decimal mark must be one."""
        if self.options.decimal or self.header.separator == ",":
            return self.options.decimal != "comma"
        numbers = frame.head(1000).select(pl.col(NUMBER))
        if numbers.is_empty():
            return False
        sample = numbers.to_numpy().astype(float)
        return bool((abs(sample * 1000 - (sample * 1000).round()) > 1e-3).any())

    def _as_text(
        self, text: bytes, skipped: int, names: list[str], before: int = 0
    ) -> pl.DataFrame:
        schema = dict.fromkeys(names, pl.String())
        try:
            return self._parse(text, skipped, schema)
        except pl.exceptions.PolarsError:
            self._refuse_ragged_rows(text, skipped + 1, before)
        # The rows are sound, but beyond the fast parser: blank cells past the last column, say.
        records = [(line, fields) for line, fields in self._records(text, skipped + 1)]
        rows = [(fields + [""] * len(names))[: len(names)] for _, fields in records]
        return pl.DataFrame(rows, schema, orient="row").with_row_index(ROW)

    def _refuse_ragged_rows(self, text: bytes, first: int, before: int) -> None:
        width = len(self.keys)
        named = max((place + 1 for place, key in enumerate(self.keys) if key), default=width)
        for line, fields in self._records(text, first):
            short = len(fields) < named and "".join(fields).strip()
            if short or "".join(fields[width:]).strip():
                cause = f"the row has {len(fields)} fields, but the header has {width}"
                cause += ": it is cut short, or lacks a cell" if short else ""
                raise FileError(self.path, cause, line + before)

    def _check_end(self, text: bytes) -> None:
        """A cut inside the last number leaves a row that looks whole."""
        if text.endswith(b"\n"):
            return
        *rows, last = [
            re.search(rb"(?:\.(\d*))?\s*$", row) for row in text[-_TAIL_BYTES:].split(b"\n")
        ]
        places = {len(row[1] or b"") for row in rows[1:] if row}
        if len(rows) > 10 and len(places) == 1 and last and len(last[1] or b"") < min(places):
            raise FileError(
                self.path, "the last number has fewer digits than the rest: the file is cut short"
            )
        note(self.path, "its last line has no end; if the file was cut, so was its last number")


def _is_aligned(head: bytes) -> bool:
    """Whether spaces pad the columns, as MATLAB's do, and so a run of them is no empty cell."""
    lines = head[: 1 << 18].split(b"\n", TITLE_ROWS)[:-1]
    sample = b"\n".join(lines)
    if re.search(rb'[,;\t|"]', sample) or not re.search(rb"^#? |  ", sample, re.M):
        return False
    return len({len(line.split()) for line in _squeezed(sample).split(b"\n")} - {0}) == 1


def _squeezed(text: bytes) -> bytes:
    return b"\n".join(b" ".join(line.removeprefix(b"# ").split()) for line in text.split(b"\n"))


def _fields(text: str, separator: str) -> list[str]:
    try:
        return next(
            csv.reader(
                [text.rstrip("\r\n")], delimiter=separator, skipinitialspace=separator != " "
            ),
            [],
        )
    except csv.Error:
        return []


@dataclass(frozen=True)
class Part:
    """One netting set's rows of the file `origin`, with their line numbers beside them."""

    origin: Path
    rows: Path
    separator: str
    above: tuple[tuple[int, str], ...] = ()

    @property
    def lines(self) -> Path:
        return self.rows.with_suffix(".lines")


class PartSource(TextSource):
    """Reads a part, and blames its faults on the lines of the file that it came from."""

    def __init__(self, part: Part, options: ReadOptions) -> None:
        self._part, self.text = part, part.rows.read_bytes()
        super().__init__(part.origin, options)

    def _chunks(self, size: int) -> Iterator[bytes]:
        yield self.text

    def headers(self) -> Iterator[Header]:
        separator = self._part.separator
        yield Header(1, _fields(self.text[: self.text.index(b"\n")].decode(), separator), separator)

    def above(self) -> tuple[tuple[int, str], ...]:
        return self._part.above

    def line(self, row: int) -> int:
        return int.from_bytes(self._part.lines.read_bytes()[8 * row : 8 * row + 8], "little")
