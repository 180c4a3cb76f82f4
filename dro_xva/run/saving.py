"""Listeners that save each result as it is priced."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dro_xva.run.pricing import Listener
from dro_xva.stored.worst_cases import saving_worst_cases
from formulations.model.result import RobustResult


@contextmanager
def saving(
    certificate: Path | None, worst_cases: Path | None, *, advise: bool = True
) -> Iterator[list[Listener]]:
    """The files appear when the block ends, or not at all. `advise` warns of a large table."""
    with ExitStack() as files:
        adders = (
            [files.enter_context(saving_worst_cases(worst_cases, advise))] if worst_cases else []
        )
        if certificate:
            from dro_xva.stored.certificates import certifying  # this loads the checker

            adders.append(files.enter_context(certifying(certificate)))
        yield list(map(_listener, adders))


def _listener(add: Callable[[RobustResult, float, str], None]) -> Listener:
    return lambda pricer, row, result: add(result, pricer.settings.unit, row.netting_set)
