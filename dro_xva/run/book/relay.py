"""Workers tell the run what they are on through its scratch folder, which a cluster shares too."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from dro_xva.run.book.runners import Runner
from formulations import progress

_SECONDS = 1.0  # quicker work writes nothing


def relayed(
    runner: Runner,
    work: Callable[[Any], Any],
    items: Sequence[Any],
    name: Callable[[Any], str],
    what: str,
    scratch: Path,
) -> Iterator[tuple[Any, Any]]:
    """What `runner` gives, as one step that shows its workers' own. `name` is sent to them."""
    with progress.step(what, len(items)) as step:
        step.elsewhere = partial(_statuses, scratch)
        results = runner(partial(_telling, work, name, scratch), items)
        for done, (item, outcome) in enumerate(results, 1):
            with suppress(OSError):
                _file(scratch, name(item)).unlink()
            step.reach(done)
            yield item, outcome


def _file(scratch: Path, name: str) -> Path:
    return scratch / f"{hashlib.sha256(ascii(name).encode()).hexdigest()[:32]}.status"


def _telling(
    work: Callable[[Any], Any], name: Callable[[Any], str], scratch: Path, item: Any
) -> Any:
    due = progress.clock() + _SECONDS

    def tell(own: progress.Work) -> None:
        nonlocal due
        if progress.clock() >= due:
            due = progress.clock() + _SECONDS / 2
            text, compiling = own.status()
            text = text if name(item) in text else f"{name(item)} {text}".rstrip()
            _file(scratch, name(item)).write_text(json.dumps([text, compiling]))

    with progress.watching(tell, _SECONDS):
        return work(item)


def _statuses(scratch: Path) -> list[progress.Status]:
    statuses = []
    for file in sorted(scratch.glob("*.status")):
        with suppress(OSError, ValueError):  # it is gone, or half written
            statuses.append(progress.Status(*json.loads(file.read_text())))
    return statuses
