"""Where work runs: in this machine's processes, or on a Dask cluster. Neither listens on a port."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, Protocol

from dro_xva import __version__
from formulations.errors import DroXvaError, InputError

_THREAD_SETTINGS = ("NUMBA_NUM_THREADS", "POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS")


class WorkerLostError(DroXvaError):
    """A piece of work ended its process, more than once."""


class OtherReleaseError(InputError):
    """Of a worker's release and the run's. It stops the run, as no netting set is at fault."""

    def __str__(self) -> str:
        return "a worker has dro-xva {}, but this run has {}".format(*self.args)


class Runner(Protocol):
    def __call__(
        self, work: Callable[[Any], Any], items: Iterable[Any]
    ) -> Iterator[tuple[Any, Any]]:
        """Each item with its result, or with the exception in its place, as they finish."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run hears it too, and ends its workers
    for name in _THREAD_SETTINGS:
        os.environ.setdefault(name, str(threads))
    if parent := multiprocessing.parent_process():  # a killed run must leave no worker behind

        def follow() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=follow, daemon=True).start()


@contextmanager
def _hangups_held() -> Iterator[None]:
    """Python's resource tracker starts with the first pool, and must outlive a SIGHUP to all."""
    if sys.platform == "win32":
        yield
    else:
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class _Processes:
    def __init__(self, count: int) -> None:
        self.count = count
        self.pool = self._pool()

    def _pool(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        with _hangups_held():
            return ProcessPoolExecutor(
                self.count, context, _start_worker, (max(cores() // self.count, 1),)
            )

    def __call__(
        self, work: Callable[[Any], Any], items: Iterable[Any]
    ) -> Iterator[tuple[Any, Any]]:
        waiting, suspects = deque(items), deque[Any]()
        running: dict[Future[Any], Any] = {}
        while waiting or suspects or running:
            # What ran when a process died runs again alone, to find the piece that is to blame.
            alone = bool(suspects)
            queue = suspects if alone else waiting
            broken = False
            try:
                while queue and len(running) < (1 if alone else 2 * self.count):
                    future = self.pool.submit(work, queue[0])
                    running[future] = queue.popleft()
            except BrokenProcessPool:
                broken = True
            # polars' handler of SIGINT restarts a wait without a limit, so Python would not hear.
            while not (done := wait(running, 0.2, FIRST_COMPLETED).done) and running:
                pass
            if broken or any(isinstance(future.exception(), BrokenProcessPool) for future in done):
                done = wait(running).done
                self.pool.shutdown()
                self.pool = self._pool()
            for future in done:
                item, error = running.pop(future), future.exception()
                if not isinstance(error, BrokenProcessPool):
                    yield item, error or future.result()
                elif alone:
                    yield (
                        item,
                        WorkerLostError("its process died twice, perhaps for lack of memory"),
                    )
                else:
                    suspects.append(item)


@contextmanager
def local_runner(count: int | None) -> Iterator[Runner]:
    processes = _Processes(count or cores())
    try:
        yield processes
    finally:
        for child in multiprocessing.active_children():
            child.terminate()
        processes.pool.shutdown(cancel_futures=True)


@contextmanager
def cluster_runner(address: str, tell: Callable[[str], None]) -> Iterator[Runner]:
    """The scheduler gives a lost worker's work to another, a few times."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dro-xva[dask]"') from None
    if not address.strip():  # Dask would start a cluster of its own, with open ports
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, AssertionError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error

    # These two are nested, so that they travel as code and run beside any release, or none.
    def release() -> str:
        try:
            return str(__import__("dro_xva").__version__)
        except ImportError:
            return "not installed"

    def if_release_is(ours: str, call: bytes) -> tuple[str, Any]:
        if (theirs := release()) != ours:
            return theirs, None
        work, item = pickle.loads(call)
        return ours, work(item)

    def require_ours(theirs: str) -> None:
        if theirs != __version__:
            raise OtherReleaseError(theirs, __version__)

    def together(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        running = {
            client.submit(if_release_is, __version__, pickle.dumps((work, item)), pure=False): item
            for item in items
        }
        for future in distributed.as_completed(list(running), loop=client.loop):
            item = running.pop(future)
            try:
                theirs, outcome = future.result()
            except Exception as error:
                if client.status != "running" or future.cancelled():
                    raise WorkerLostError(
                        f"the scheduler at {address} was lost; run again to go on"
                    ) from error
                theirs, outcome = __version__, error
            require_ours(theirs)  # it may have joined since the start
            future.release()
            yield item, outcome

    def run(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        suspects = []
        for item, outcome in together(work, items):
            if isinstance(outcome, distributed.KilledWorker):
                suspects.append(item)
            else:
                yield item, outcome
        # Dask charges a death to all that the worker had, so each runs alone to find the culprit.
        for suspect in suspects:
            tell_if_empty()
            for item, outcome in together(work, [suspect]):
                if isinstance(outcome, distributed.KilledWorker):
                    outcome = WorkerLostError("its workers died, perhaps for lack of memory")
                yield item, outcome

    def tell_if_empty() -> None:
        if not client.nthreads():
            tell(f"the scheduler at {address} has no workers yet; waiting for one")

    with client:
        tell_if_empty()
        for theirs in client.run(release, on_error="ignore").values():
            require_ours(theirs)
        yield run
