"""Cut a file into a part for each netting set, in one pass and in bounded memory."""

import csv
import io
import math
import unicodedata
import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from dro_xva.files.errors import FileError, blaming, writing_to
from dro_xva.files.formats import dim_cube, netcube, npy, ore_cube, ore_curves
from dro_xva.files.formats.paths import NETTING_SET
from dro_xva.files.formats.registry import CUBE_FORMATS, CURVE_FORMATS, recognise
from dro_xva.files.notes import collecting_notes
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.tables.delimited import Part, TextSource
from dro_xva.files.tables.opening import open_source
from dro_xva.files.tables.source import ROW, Source, column_key
from dro_xva.files.tables.text import first_bytes
from formulations.errors import InputError
from formulations.room import require_disk, require_memory

_OWNER = "#owner"
_SPARE = 1 << 30  # bytes of disk that a file beyond `max_bytes` must leave free
_ADVICE = "give --out a folder on a larger disk"


@dataclass(frozen=True)
class Split:
    """No `parts` means that the file names no netting sets, and is read whole.

    `shape` is the paths and dates that ORE gives all netting sets of one file. `refused` are the
    netting sets that are too large, whose parts have no rows.
    """

    parts: dict[str, Part]
    shape: tuple[int, int] | None = None
    notes: tuple[str, ...] = ()
    refused: dict[str, FileError] = field(default_factory=dict)


def split_file(path: Path, options: ReadOptions, scratch: Path, curves: bool) -> Split:
    """Each call has a new folder in `scratch`. `max_bytes` bounds a part, which is what is held."""
    with blaming(path), collecting_notes() as notes:
        if npy.is_npy(path):
            return Split({})
        source = open_source(
            path, replace(options, max_bytes=math.inf) if _is_text(path) else options
        )
        reader = recognise(source, CURVE_FORMATS if curves else CUBE_FORMATS)
        own = {netcube: ["Id"], dim_cube: [dim_cube.OWNER]}.get(reader, [])
        owners = [name for name in (*NETTING_SET, *own) if source.has(name)]
        if reader in (ore_cube, ore_curves) or not owners:
            return Split({})
        if isinstance(source, TextSource):
            plain = source.head.startswith(first_bytes(path))
            size = path.stat().st_size / (1 if plain else 4)
            require_disk(size, scratch.parent, f"the parts of {path.name}", _ADVICE)
        with writing_to(scratch):
            (folder := scratch / uuid.uuid4().hex).mkdir()
        sizes, blank, above = Counter[str](), 0, source.above()
        parts: dict[str, Part] = {}
        shapes: dict[str, tuple[int, int]] = {}
        refused: dict[str, FileError] = {}
        for batch in source.batches():
            if (
                not parts
                and len(batch)
                and not batch.select(
                    pl.coalesce(_column(source, name) for name in owners).count()
                ).item()
            ):
                return Split({})  # the column is there, but blank
            owned = _owned(source, batch, owners)
            options.require_bytes(blank := blank + (len(batch) - len(owned)) * len(source.keys))
            if sizes.total() > options.max_bytes:
                require_disk(_SPARE, scratch.parent, f"more parts of {path.name}", _ADVICE)
            for (name,), rows in owned.partition_by(
                _OWNER, as_dict=True, include_key=False
            ).items():
                name = unicodedata.normalize("NFC", str(name))
                if name not in parts:
                    file = folder / f"{len(parts)}.csv"
                    parts[name] = _started(source, Part(path, file, source.header.separator, above))
                if name not in refused:
                    sizes[name] += _append(source, parts[name], rows)
                    try:
                        if isinstance(source, TextSource):
                            with blaming(path):
                                _require_room(name, sizes[name], options)
                    except FileError as error:
                        refused[name] = error
                        del sizes[name]
                        with writing_to(scratch):
                            parts[name].rows.unlink()
                            parts[name].lines.unlink()
                if reader is netcube:
                    paths, dates = (
                        _largest(source, rows, column) for column in ("Sample", "DateIndex")
                    )
                    before = shapes.get(name, (0, 0))
                    shapes[name] = (max(paths, before[0]), max(dates, before[1]))
    if not parts:
        raise FileError(path, "there are no rows below the header")
    if len(refused) == len(parts) or EVERY_SET in refused:  # the file serves no netting set
        raise refused.get(EVERY_SET) or next(iter(refused.values()))
    counts = Counter(shapes.values())
    usual = max(counts, key=lambda shape: (counts[shape], shape), default=None)
    return Split(parts, usual, tuple(notes), refused)


def joined(parts: Sequence[Part]) -> Part:
    """Parts of one file as one, for a netting set whose name it spells in several ways."""
    if len(parts) == 1:
        return parts[0]
    whole = replace(parts[0], rows=parts[0].rows.with_stem(uuid.uuid4().hex))
    with writing_to(whole.rows):
        first, *rest = (part.rows.read_bytes() for part in parts)
        whole.rows.write_bytes(first + b"".join(text.partition(b"\n")[2] for text in rest))
        whole.lines.write_bytes(b"".join(part.lines.read_bytes() for part in parts))
    return whole


def _is_text(path: Path) -> bool:
    """Workbooks and Parquet files are held whole."""
    return not first_bytes(path).startswith((b"PK\x03\x04", b"PAR1"))


def _require_room(name: str, size: int, options: ReadOptions) -> None:
    try:
        options.require_bytes(size)
    except InputError as error:
        raise InputError(f"netting set {name!r}: {error}") from error
    require_memory(size, f"the rows of the netting set {name!r}")


def _column(source: Source, name: str) -> pl.Expr:
    return pl.col(f"#{source.keys.index(column_key(name))}").str.strip_chars().replace("", None)


def _owned(source: Source, batch: pl.DataFrame, owners: list[str]) -> pl.DataFrame:
    batch = batch.with_columns(pl.coalesce(_column(source, name) for name in owners).alias(_OWNER))
    stray = batch.filter(pl.col(_OWNER).is_null())
    stray = stray.filter(pl.any_horizontal(pl.exclude(ROW).str.strip_chars() != ""))
    if len(stray):
        raise FileError(
            source.path, "the row names no netting set", Source.line(source, stray[ROW][0])
        )
    return batch.drop_nulls(_OWNER)


def _largest(source: Source, rows: pl.DataFrame, name: str) -> int:
    digits = _column(source, name).str.replace(r"[.,]0$", "").str.replace_all(r"\D", "")
    plain = rows.select(_column(source, name).cast(pl.Int64, strict=False)).to_series()
    numbers = (
        rows.select(digits.cast(pl.Int64, strict=False)).to_series() if plain.has_nulls() else plain
    )
    return int(numbers.to_frame().max().item() or 0)


def _started(source: Source, part: Part) -> Part:
    header = io.StringIO()
    names = [" ".join(name.split()) for name in source.names]
    csv.writer(header, delimiter=part.separator, lineterminator="\n").writerow(names)
    with writing_to(part.rows):
        part.rows.write_bytes(header.getvalue().encode())
    return part


def _append(source: Source, part: Part, rows: pl.DataFrame) -> int:
    """The bytes of the rows."""
    text = rows.drop(ROW).write_csv(include_header=False, separator=part.separator).encode()
    lines = (rows[ROW].to_numpy().astype("<i8") + Source.line(source, 0)).tobytes()
    for path, content in ((part.rows, text), (part.lines, lines)):
        with writing_to(path), path.open("ab") as file:
            file.write(content)
    return len(text)
