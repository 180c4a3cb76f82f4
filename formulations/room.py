"""The memory and disk that this process can still have, asked before a large need.

The room is overstated where it is in doubt, and callers understate their needs, so that nothing is
refused that could have worked.
"""

import ctypes
import math
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from formulations.errors import NoRoomError

_SMALL = 1 << 26  # bytes that are not worth asking about
_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def require_memory(size: float, what: str, advice: str = "") -> None:
    """Refuse `what` if it needs `size` more bytes and they cannot be had. `advice` is the cure."""
    if size > _SMALL and size > (room := free_memory()):
        raise _refusal(what, size, f"memory, and this process can have {in_units(room)}", advice)


def require_disk(size: float, path: str | os.PathLike[str], what: str, advice: str = "") -> None:
    """Refuse to write `size` bytes at `path`, which need not exist yet, if they cannot fit."""
    if size > _SMALL and size > (room := free_disk(path)):
        raise _refusal(what, size, f"disk, and {os.fspath(path)} has {in_units(room)}", advice)


def free_memory() -> float:
    """Bytes, with swap. Infinite where the system does not say."""
    if sys.platform == "win32":
        # MEMORYSTATUSEX as eight words: its own length first, and fifth what can be committed.
        status = (ctypes.c_uint64 * 8)(64)
        return status[4] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    elif sys.platform == "darwin":
        # It enforces no limit, and swaps to as much of the disk as is free.
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") + free_disk("/")
    else:
        machine = _figures(_PROC / "meminfo")
        swap = machine.get("SwapFree", 0)
        available = machine.get("MemAvailable", math.inf) + swap
        return max(0, min(available, *_under_own_limits(), *_in_cgroups(swap)))


def free_disk(path: str | os.PathLike[str]) -> float:
    """Bytes, in the nearest folder that exists. Infinite where the system does not say."""
    place = Path(os.path.abspath(path))
    for folder in (place, *place.parents):
        with suppress(OSError):
            usage = shutil.disk_usage(folder)
            if not usage.total:  # as some network drives say
                break
            # The superuser may also write to the blocks that are held back.
            privileged = sys.platform != "win32" and os.geteuid() == 0
            return usage.total - usage.used if privileged else usage.free
    return math.inf


def in_units(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def _refusal(what: str, size: float, room: str, advice: str) -> NoRoomError:
    cure = f"; {advice}" if advice else ""
    return NoRoomError(f"{what} would take at least {in_units(size)} of {room}{cure}")


def _under_own_limits() -> Iterator[float]:
    yield math.inf
    if sys.platform != "win32":
        import resource

        used = _figures(_PROC / "self/status")
        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - used.get(name, 0)


def _in_cgroups(swap: float) -> Iterator[float]:
    """What each group above this process has left. Its cache of files can be given back."""
    for line in _text(_PROC / "self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers:
            root, cap, held = _CGROUPS, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            root, cap, held = _CGROUPS / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            if (limit := _text(root / group / cap).strip()).isdigit():
                yield int(limit) - _figures(root / group / "memory.stat").get(held, 0) + swap


def _figures(path: Path) -> dict[str, float]:
    """Lines such as `VmSize: 12 kB` or `anon 4096`, in bytes."""
    rows = (line.replace(":", " ").split() for line in _text(path).splitlines())
    return {
        row[0]: int(row[1]) * (1024 if row[-1] == "kB" else 1)
        for row in rows
        if len(row) > 1 and row[1].isdigit()
    }


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
