"""Versioned JSON, whose large arrays sit in a companion file that a hash binds to it."""

import hashlib
import json
import math
import os
import reprlib
import tempfile
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

import numpy as np
from numpy.typing import NDArray

from dro_xva import __version__
from dro_xva.files.atomic import atomic_write
from dro_xva.files.errors import FileError, FilePath, MachineError, blaming, writing_to
from dro_xva.stored import numbers
from dro_xva.stored.companion import Companion
from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.room import require_memory

INLINE_ENTRIES = 2000
_LARGER = "open it on a machine with more"


class Writer:
    """Collects one document. Large arrays go to disk as they come, each only once."""

    def __init__(self, spool: BinaryIO, version: int, path: FilePath) -> None:
        self.path = path
        self.content: dict[str, Any] = {}
        self.archive, self.version = zipfile.ZipFile(spool, "w"), version

    def require_version(self, version: int) -> None:
        """A document has the lowest version that can hold it, so that older releases open it."""
        self.version = max(self.version, version)

    def array(self, array: NDArray[Any]) -> Any:
        if array.size <= INLINE_ENTRIES:
            # JSON has no infinity, which only a forbidden move needs.
            return np.where(array == np.inf, None, array.astype(object)).tolist()  # type: ignore[call-overload]
        array = np.ascontiguousarray(array)
        digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
        digest.update(array.data)
        name = digest.hexdigest()[:16]
        if f"{name}.npy" not in self.archive.NameToInfo:
            entry = zipfile.ZipInfo(f"{name}.npy")  # with no time, so equal content is equal bytes
            entry.compress_type = zipfile.ZIP_DEFLATED
            entry._compresslevel = 1  # type: ignore[attr-defined]
            with writing_to(self.path), self.archive.open(entry, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array)
        return {"array": name}


@contextmanager
def writing(path: FilePath, kind: str, version: int) -> Iterator[Writer]:
    """Fill `content` inside the block. The files appear when it ends, or not at all."""
    # The spool has no name, and is on the disk that an error will name.
    folder = os.path.dirname(os.path.realpath(path))
    with atomic_write(path) as file, tempfile.TemporaryFile(dir=folder) as spool:
        writer = Writer(spool, version, path)
        with writer.archive:
            yield writer
        head: dict[str, Any] = {
            "format": kind,
            "format_version": writer.version,
            "written_by": __version__,
        }
        if writer.archive.namelist():
            spool.seek(0)
            digest = hashlib.file_digest(spool, "sha256").hexdigest()
            # The hash in the name keeps an older document's arrays from being overwritten.
            companion = Path(path).with_name(f"{Path(path).stem}.{digest[:12]}.npz")
            spool.seek(0)
            with atomic_write(companion) as arrays:
                while chunk := spool.read(1 << 22):
                    arrays.write(chunk)
            head["companion"] = {"file": companion.name, "sha256": digest}
        file.write(_dumps(head | writer.content).encode() + b"\n")


def _dumps(content: Any, indent: str = "") -> str:
    """JSON with a line for each key, but each array of numbers on one line."""
    inner = indent + " "
    if isinstance(content, dict) and content:
        lines = (f"{inner}{json.dumps(key)}: {_dumps(it, inner)}" for key, it in content.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(content, list) and content and isinstance(content[0], dict):
        return "[\n" + ",\n".join(inner + _dumps(it, inner) for it in content) + f"\n{indent}]"
    return json.dumps(content, allow_nan=False)


class Node:
    """A JSON object whose entries come out only with the type that is asked for."""

    def __init__(
        self, content: Any, where: str, archive: Companion | None, version: int = 1
    ) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{where or 'the file'} must be a JSON object")
        self.content: Mapping[str, Any] = content
        self._where, self._archive, self._version = where, archive, version

    def has(self, key: str) -> bool:
        return self.content.get(key) is not None

    def digest(self) -> str:
        """Equal for two objects of one document only if they say the same."""
        try:
            return hashlib.sha256(json.dumps(self.content).encode()).hexdigest()
        except RecursionError:
            raise InputError(f"{self._where} is nested too deeply") from None

    def require_only(self, keys: Collection[str]) -> None:
        """Where keys are optional, a misspelt one would otherwise be dropped in silence."""
        for key in self.content:
            if key not in keys:
                self.refuse(key, "is not a known key")

    def require_version(self, version: int, key: str) -> None:
        """An older release would open the file, and take it for another problem."""
        if self._version < version:
            self.refuse(key, f"needs format version {version}, but the file has {self._version}")

    def _name(self, key: str) -> str:
        return f"{self._where}.{key}" if self._where else key

    def refuse(self, key: str, rule: str) -> NoReturn:
        raise InputError(f"{self._name(key)} {rule}")

    def _entry(self, key: str, kind: Any, what: str) -> Any:
        if key not in self.content:
            self.refuse(key, "is missing")
        if not isinstance(self.content[key], kind) or isinstance(self.content[key], bool):
            self.refuse(key, f"must be {what}")
        return self.content[key]

    def text(self, key: str) -> str:
        return str(self._entry(key, str, "text"))

    def texts(self, key: str) -> list[str]:
        entries = self._entry(key, list, "a list")
        if not all(isinstance(entry, str) for entry in entries):
            self.refuse(key, "must be a list of texts")
        return list(entries)

    def flag(self, key: str) -> bool:
        if not isinstance(flag := self.content.get(key), bool):
            self.refuse(key, "must be true or false")
        return flag

    def number(self, key: str) -> float:
        with self._naming(key):
            return numbers.exact_float(self._entry(key, int | float, "a number"))

    def count(self, key: str) -> int:
        if not 0 <= (number := self.number(key)) <= 2**53 or number % 1:
            self.refuse(key, "must be a whole number from 0")
        return int(number)

    def node(self, key: str) -> "Node":
        return Node(
            self._entry(key, dict, "an object"), self._name(key), self._archive, self._version
        )

    def nodes(self, key: str) -> list["Node"]:
        entries = self._entry(key, list, "a list")
        if not entries:
            self.refuse(key, "is empty")
        return [
            Node(it, f"{self._name(key)}[{i}]", self._archive, self._version)
            for i, it in enumerate(entries)
        ]

    def shape(self, key: str) -> tuple[int, ...]:
        """An array's shape. Nothing is unpacked."""
        entry = self._entry(key, list | dict, "an array")
        with self._naming(key):
            if isinstance(entry, list):
                return numbers.flattened(entry)[0]
            return self._companion(key).shape(self.node(key).text("array"))

    def require_shape(self, key: str, *shape: int) -> None:
        if (found := self.shape(key)) != shape:
            self.refuse(key, f"must have the shape {shape}, not {found}")

    def length(self, key: str) -> int:
        if len(shape := self.shape(key)) != 1:
            self.refuse(key, f"must be a list of numbers, not of the shape {shape}")
        return shape[0]

    def array(self, key: str, *shape: int, endless: bool = False) -> Floats:
        """Finite numbers of `shape`. With `endless`, null stands for infinity."""
        self.require_shape(key, *shape)
        require_memory(8 * math.prod(shape), f"{self._name(key)}, of the shape {shape},", _LARGER)
        with self._naming(key):
            if isinstance(entry := self.content[key], list):
                return numbers.listed_floats(entry, endless)
            return numbers.exact_floats(self._companion(key).array(entry["array"]), endless)

    def arrays(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Floats]:
        """All shapes are checked first, so that no array is unpacked in vain."""
        for key, shape in shapes.items():
            self.require_shape(key, *shape)
        require_memory(
            8 * sum(map(math.prod, shapes.values())), f"{self._where}, unpacked,", _LARGER
        )
        return {key: self.array(key, *shape) for key, shape in shapes.items()}

    def indices(self, key: str, count: int, *shape: int) -> NDArray[np.int64]:
        """Whole numbers from 0 to `count` − 1."""
        array = self.array(key, *shape)
        if ((array < 0) | (array >= count) | (array % 1 != 0)).any():
            self.refuse(key, f"must hold whole numbers from 0 to {count - 1}")
        return array.astype(np.int64)

    def _companion(self, key: str) -> Companion:
        if self._archive is None:
            self.refuse(key, "must be a list, since there is no companion file")
        return self._archive

    @contextmanager
    def _naming(self, key: str) -> Iterator[None]:
        try:
            yield
        except numbers.EntryError as error:
            self.refuse(key, str(error))


@contextmanager
def reading(path: FilePath, kind: str, version: int) -> Iterator[Node]:
    """The document's root. Bad input inside the block is blamed on the file."""
    with blaming(path):
        content = _parsed(path)
    try:
        root = Node(content, "", None)
        if (stated := root.content.get("format")) != kind:
            raise InputError(f"its format is {reprlib.repr(stated)}, not {kind!r}")
        if (found := root.number("format_version")) not in range(1, version + 1):
            raise InputError(f"its format version is {found:g}; this release reads up to {version}")
        if root.has("companion"):
            with _companion(Path(path), root.node("companion")) as archive:
                yield Node(content, "", archive, int(found))
        else:
            yield Node(content, "", None, int(found))
    except FileError:
        raise
    except InputError as error:
        raise FileError(path, str(error)) from error
    except MemoryError as error:
        cause = "there is not enough memory for the problem that it holds"
        raise MachineError(path, cause) from error


def _parsed(path: FilePath) -> Any:
    require_memory(os.path.getsize(path), "its text", _LARGER)
    try:
        return numbers.parse(Path(path).read_bytes())
    except json.JSONDecodeError as error:
        raise FileError(path, f"this is not valid JSON: {error.msg}", error.lineno) from error
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise FileError(path, "this is not JSON text") from error


def companion_of(path: FilePath) -> Path | None:
    """The file that holds the large arrays of a document that `writing` has made."""
    companion = json.loads(Path(path).read_bytes()).get("companion")
    return Path(path).with_name(companion["file"]) if companion else None


@contextmanager
def _companion(path: Path, companion: Node) -> Iterator[Companion]:
    name = companion.text("file")
    if Path(name).name != name or not name.endswith(".npz"):
        companion.refuse("file", "must name a .npz file in the same folder")
    if not os.path.isfile(arrays := path.with_name(name)):  # a pipe or a device might never end
        raise InputError(f"its companion {name} is missing, or is not a regular file")
    with ExitStack() as files:
        with blaming(arrays):
            file = files.enter_context(arrays.open("rb"))
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        if digest != companion.text("sha256"):
            raise InputError(f"the hash of {name} is not the one recorded: it has been changed")
        yield Companion(file, name)
