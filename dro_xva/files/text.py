"""From the bytes of a file to UTF-8 text: compression, encodings and line ends."""

import codecs
import gzip
import zlib
from pathlib import Path

from dro_xva.files.errors import FileError, FilePath

_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy file",
}
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_BYTES = 1 << 16


def read_text(path: FilePath) -> bytes:
    """The file as UTF-8, unpacked, with no byte-order mark and with a line feed ending lines."""
    try:
        text = Path(path).read_bytes()
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from error
    if text.startswith(_GZIP):
        text = _unpack(path, text)
    for magic, kind in _OTHER_FORMATS.items():
        if text.startswith(magic):
            raise FileError(path, f"this is {kind}; save the table as CSV")
    encoding = next((name for mark, name in _MARKS.items() if text.startswith(mark)), None)
    if encoding:
        text = _decode(path, text, encoding).encode()
    text = text.removeprefix(codecs.BOM_UTF8)
    sample = text[:_SAMPLE_BYTES]
    if b"\0" in sample:
        raise FileError(path, "this is binary data, or UTF-16 with no mark; save it as UTF-8 CSV")
    if not text.isascii():
        _decode(path, text, "utf-8")
    if b"\n" not in sample:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text


def _unpack(path: FilePath, packed: bytes) -> bytes:
    try:
        return gzip.decompress(packed)
    except EOFError as error:
        raise FileError(path, "the gzip data are truncated: the file is cut short") from error
    except (OSError, zlib.error) as error:
        raise FileError(path, f"the gzip data are damaged ({error})") from error


def _decode(path: FilePath, text: bytes, encoding: str) -> str:
    try:
        return text.decode(encoding)
    except UnicodeDecodeError as error:
        line = text[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"the text is not {encoding.upper()}; save the file as UTF-8"
        raise FileError(path, cause, line) from error
