"""How a command ends when it cannot finish: with one line, an exit code, and nothing left over."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dro_xva.cli import console
from dro_xva.files.errors import no_room
from formulations.errors import DroXvaError, InputError

STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_TIDYING_SECONDS = 2.0  # `timeout` and impatient users signal twice


class _Stopped(BaseException):
    """Unwinds the work, so that each block removes its drafts and spools."""


@contextmanager
def ending_cleanly() -> Iterator[None]:
    received: list[int] = []
    try:
        with _stoppable(received):
            yield
    except BaseException as error:  # a panic in Rust is no Exception
        if received or isinstance(error, KeyboardInterrupt):  # a library may have wrapped the stop
            stop = signal.Signals(received[0] if received else signal.SIGINT)
            cause, code = f"stopped by {stop.name}", 128 + stop
        elif isinstance(known := no_room(error) or error, DroXvaError):
            bad_input = isinstance(known, InputError)
            cause = str(known)
            code = console.EXIT_BAD_INPUT if bad_input else console.EXIT_CHECK_FAILED
        else:
            raise
        with suppress(OSError, DroXvaError):  # the log may be on the same full disk
            console.note(f"error: {cause}")
        _drop_unwritable_output()
        sys.exit(code)


@contextmanager
def _stoppable(received: list[int]) -> Iterator[None]:
    quiet_until = 0.0

    def stop(number: int, _: object) -> None:
        nonlocal quiet_until
        received.append(number)
        if time.monotonic() >= quiet_until:
            quiet_until = time.monotonic() + _TIDYING_SECONDS
            raise _Stopped

    # A signal that is ignored, as under nohup, or that the caller handles, stays so.
    usual = (signal.SIG_DFL, signal.default_int_handler)
    ours = STOPS if threading.current_thread() is threading.main_thread() else []
    before = {it: signal.signal(it, stop) for it in ours if signal.getsignal(it) in usual}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _drop_unwritable_output() -> None:
    """Python would try again as it exits, complain, and change the exit code to 120."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
