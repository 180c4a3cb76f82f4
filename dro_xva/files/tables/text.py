"""From the bytes of a file to UTF-8 text: compression, encodings and line ends."""

import codecs
import gzip
import itertools
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from dro_xva.files.errors import FileError, FilePath, blaming
from dro_xva.files.notes import note
from dro_xva.files.options import ONE_AT_A_TIME, ReadOptions
from formulations import progress
from formulations.errors import NoRoomError
from formulations.room import free_memory, in_units, require_memory

_GZIP = b"\x1f\x8b"
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# ORE puts a NUL byte on both sides of each field of a report that it gzips itself.
_NUL_QUOTED = re.compile(rb"#?\0#?\w{2,}\0[^\0\w]\0\w{2}")
CHUNK_BYTES = 1 << 24
_HELD_BYTES = 1 << 28  # of an archive, before the size of the rest is counted
_LARGE_BYTES = 1 << 20  # a smaller file is not worth naming in progress
_LONGEST_LINE = 1 << 24


def first_bytes(path: FilePath) -> bytes:
    with blaming(path):
        if Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir():
            raise FileError(path, "this is a pipe or a device; save its content to a file")
        with Path(path).open("rb") as file:
            return file.read(8)


def is_plain(path: FilePath, options: ReadOptions) -> bool:
    """Whether a large file is ASCII with line feeds and no quotes, which a parser can map."""
    if options.encoding or not CHUNK_BYTES < os.path.getsize(path) <= options.max_bytes:
        return False
    with Path(path).open("rb") as file:
        start = file.read(1 << 16)
        if b"\n" not in start or b"\0" in start:
            return False
        pieces = itertools.chain([start], iter(lambda: file.read(1 << 18), b""))
        return all(piece.isascii() and b'"' not in piece for piece in pieces)


def read_text(path: FilePath, options: ReadOptions | None = None) -> bytes:
    """The file as UTF-8, unpacked, with no byte-order mark and with a line feed ending lines."""
    options = options or ReadOptions()
    if not first_bytes(path).startswith(_GZIP):
        with blaming(path):
            options.require_bytes(os.path.getsize(path))
            require_memory(os.path.getsize(path), "its text", ONE_AT_A_TIME)
        return b"".join(text_chunks(path, options, os.path.getsize(path) + 1))
    chunks, held = [], 0
    for chunk in text_chunks(path, options):
        if held < _HELD_BYTES <= held + len(chunk):
            with blaming(path):
                _require_room_to_unpack(path, options, held)
        chunks.append(chunk)
        held += len(chunk)
    return b"".join(chunks)


def _require_room_to_unpack(path: FilePath, options: ReadOptions, held: int) -> None:
    """Count without keeping, and only until the text is known not to fit."""
    size, width, room = 0, 0, free_memory()
    for piece in _unpacked(path, options, 1 << 20):
        width = width or (4 if options.encoding or b"\0" in piece else 1)  # UTF-32 shrinks most
        size += len(piece) // width
        if 2 * size - held > room:  # the pieces and the whole are held together
            raise NoRoomError(
                f"unpacked, it is over {in_units(size)} of text, and reading takes twice that of "
                f"memory, which is more than this process can have; {ONE_AT_A_TIME}"
            )


def text_chunks(path: FilePath, options: ReadOptions, size: int = CHUNK_BYTES) -> Iterator[bytes]:
    """`read_text` in pieces of whole rows."""
    rest, lines, old_mac = b"", 0, None
    pieces = itertools.chain(_from_wide_encoding(path, options, size), [b""])
    for piece, following in itertools.pairwise(pieces):
        if old_mac is None:
            old_mac = b"\n" not in piece[: 1 << 20] and b"\r" in piece[: 1 << 20]
        text = rest + (piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if old_mac else piece)
        end = text.rfind(b"\n") + 1 if following else len(text)
        if following and text.count(b'"', 0, end) % 2 and len(text) < _LONGEST_LINE:
            end = 0  # inside a quoted field
        text, rest = text[:end], text[end:]
        if len(rest) > _LONGEST_LINE:
            raise FileError(path, "a line has no end: this is not a table", lines + 1)
        if text:
            yield _from_code_page(path, text, options, lines)
        lines += text.count(b"\n") if following else 0


def _unpacked(path: FilePath, options: ReadOptions, size: int) -> Iterator[bytes]:
    packed, total = first_bytes(path).startswith(_GZIP), 0
    with blaming(path), gzip.open(path) if packed else Path(path).open("rb") as file:
        options.require_bytes(0 if packed else os.path.getsize(path))
        try:
            whole = os.path.getsize(path)
            with progress.step(str(path) * (whole >= _LARGE_BYTES), whole, in_percent=True) as step:
                while piece := file.read(size):
                    options.require_bytes(total := total + len(piece))
                    yield piece
                    step.reach(os.lseek(file.fileno(), 0, os.SEEK_CUR))
        except EOFError as error:
            raise FileError(path, "the gzip data are truncated: the file is cut short") from error
        except (gzip.BadGzipFile, zlib.error) as error:
            raise FileError(path, f"the gzip data are damaged ({error})") from error


def _from_wide_encoding(path: FilePath, options: ReadOptions, size: int) -> Iterator[bytes]:
    """Pieces in an encoding whose line feed is one byte. A mark outranks `options.encoding`."""
    pieces = _unpacked(path, options, size)
    first = next(pieces, b"")
    if _NUL_QUOTED.match(first):
        pieces = (piece.replace(b"\0", b"") for piece in pieces)
        first = first.replace(b"\0", b"")
    sample = first[:4096]
    encoding = next((name for mark, name in _MARKS.items() if first.startswith(mark)), None)
    encoding = encoding or options.encoding
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        mostly = sample[start::2].count(0) > 0.4 * len(sample) > 4 * sample[1 - start :: 2].count(0)
        encoding = name if mostly and not encoding else encoding
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    try:
        for number, piece in enumerate(itertools.chain([first], pieces)):
            piece = decoder.decode(piece).encode() if decoder else piece
            if b"\0" in piece[: 1 << 16]:
                raise FileError(path, "this is binary data, and no table that can be read")
            yield piece if number else piece.removeprefix(codecs.BOM_UTF8)
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise FileError(path, f"the text is not {encoding}, or is cut short") from error


def _from_code_page(path: FilePath, text: bytes, options: ReadOptions, lines_before: int) -> bytes:
    try:
        if not text.isascii():
            text.decode()
    except UnicodeDecodeError as error:
        line = lines_before + text.count(b"\n", 0, error.start) + 1
        try:
            text = text.decode("cp1252").encode()
        except UnicodeDecodeError:
            cause = "the text is neither UTF-8 nor Windows-1252; name its code page with --encoding"
            raise FileError(path, cause, line) from error
        note(path, "it is not UTF-8, and was read as Windows-1252; --encoding names another")
    return text
