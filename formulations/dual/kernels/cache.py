"""Keeps kernels' machine code on disk, under a stamp of all that went into it.

Numba's own cache looks only at the kernel's file, and trusts an index that another process or a
full disk can leave pointing at other code. Here each signature has one file, which starts with a
hash of the stamp and of its own bytes. A stale or damaged file is compiled again and replaced.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

from formulations import progress
from formulations.dual.kernels.turns import turn

_sources: dict[str, tuple[object, str]] = {}  # by module: its spec, and its file's hash


def cached(kernel: Any) -> Any:
    """The same kernel. With no folder to write in, or an unfamiliar numba, it keeps nothing."""
    with suppress(Exception):
        from numba.core import caching

        # Whatever else numba may ask of a cache is answered by its empty one.
        kernel._cache = type("Cache", (_Cache, caching.NullCache), {})(kernel, caching)
        kernel.compile = kernel._cache.compile
    return kernel


class _Cache:
    def __init__(self, kernel: Any, caching: Any) -> None:
        from numba.core.compiler_lock import global_compiler_lock

        self._kernel, self._compile, self._lock = kernel, kernel.compile, global_compiler_lock
        self._package = kernel.__module__.partition(".")[0]
        self._held: list[ExitStack] = []
        with suppress(Exception):  # with no folder, it still says when it compiles
            _note_sources(self._package)
            self._coder = caching.CompileResultCacheImpl(kernel.py_func)
            self._folder = Path(self._coder.locator.get_cache_path())

    def compile(self, *arguments: Any, **options: Any) -> Any:
        """Numba loads, compiles and saves in here. What a miss takes is let go however it ends."""
        with self._lock, ExitStack() as held:
            self._held.append(held)
            held.callback(self._held.pop)
            return self._compile(*arguments, **options)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        if (found := self._load(*arguments)) is not None:
            return found
        with suppress(Exception):
            self._held[-1].enter_context(progress.compiling(self._kernel.__name__))
            signature, context = arguments
            path, _stamp = self._entry(signature, context.codegen())
            self._held[-1].enter_context(turn(path.with_suffix(".lock")))
        return self._load(*arguments)

    def _load(self, *arguments: Any) -> Any:
        with suppress(Exception):
            signature, context = arguments
            context.refresh()
            path, stamp = self._entry(signature, context.codegen())
            content = path.read_bytes()
            if content[:32] == hashlib.sha256(stamp + content[32:]).digest():
                saved_for, code = pickle.loads(content[32:])
                if saved_for == signature:
                    return self._coder.rebuild(context, code)
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            signature, result = arguments
            if not self._coder.check_cachable(result):
                return
            path, stamp = self._entry(signature, result.codegen)
            content = dumps((signature, self._coder.reduce(result)))  # type: ignore[no-untyped-call]
            self._folder.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}")
            try:
                draft.write_bytes(hashlib.sha256(stamp + content).digest() + content)
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)

    def _entry(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        """The file's name outlasts an upgrade, so that new code takes the place of the old."""
        use = f"{list(map(str, signature))} {codegen.magic_tuple()} {sys.implementation.cache_tag}"
        name = f"{self._kernel.__module__.rpartition('.')[2]}.{self._kernel.__name__}"
        parts = _ingredients((self._kernel, signature), self._package, {})
        stamp = "\n".join([use, numba.__version__, llvmlite.__version__, *parts])
        short = hashlib.sha256(use.encode()).hexdigest()[:16]
        return self._folder / f"{name}.{short}.kernel", stamp.encode()


def _note_sources(package: str) -> None:
    """As they are imported: an upgrade may replace the files under a process that still runs."""
    for name, module in sys.modules.copy().items():
        spec = module.__spec__ if name.partition(".")[0] == package else None
        if spec and spec.origin and _sources.get(name, [None])[0] is not spec:
            source = spec.loader.get_data(spec.origin)  # type: ignore[union-attr]
            _sources[name] = spec, hashlib.sha256(source).hexdigest()


def _ingredients(it: Any, package: str, seen: dict[int, object]) -> Iterator[str]:
    """The file of each function of the package that `it` reaches, and each constant's value."""
    parts: list[Any] = []
    if isinstance(it, dict):
        parts = list(it.items())
    elif isinstance(it, tuple | list):
        parts = [type(it), len(it), *it]
    elif isinstance(it, set | frozenset):
        parts = sorted(it, key=repr)
    elif isinstance(it, np.ndarray):
        yield f"{it.dtype} {it.shape} {hashlib.sha256(it.tobytes()).hexdigest()}"
    elif isinstance(it, numba.types.BaseTuple):  # an argument, whose fields go by their places
        parts = [getattr(it, name, ()) for name in ("fields", "types")]
    elif isinstance(it, ModuleType):
        yield it.__name__
    elif isinstance(it, type | FunctionType) or hasattr(it, "__wrapped__"):
        yield f"{it.__module__}.{it.__name__}"
        if id(it) not in seen and it.__module__.partition(".")[0] == package:
            seen[id(it)] = it
            yield _sources[it.__module__][1]
            parts = [getattr(it, name, None) for name in ("targetoptions", "__wrapped__")]
            if isinstance(it, FunctionType):
                cells = [cell.cell_contents for cell in it.__closure__ or ()]
                names = list(dict.fromkeys(_names(it.__code__)))
                parts += [it.__defaults__, cells, *_named(names, it.__globals__, package, set())]
    else:
        yield re.sub(r" at 0x\w+", "", repr(it))
    for part in parts:
        yield from _ingredients(part, package, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _named(names: list[str], scope: dict[str, Any], package: str, seen: set[str]) -> Iterator[Any]:
    """What the names stand for in a module, and in those of the package that it names."""
    seen.add(scope["__name__"])
    for it in (scope[name] for name in names if name in scope):
        yield it
        own = isinstance(it, ModuleType) and it.__name__.partition(".")[0] == package
        if own and it.__name__ not in seen:
            yield from _named(names, vars(it), package, seen)
