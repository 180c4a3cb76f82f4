"""The report of `dro-xva validate`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from dro_xva.files.errors import FilePath
from dro_xva.plots import plot_check_errors
from dro_xva.report.page import write_page
from formulations.errors import DroXvaError
from formulations.solve import solve
from validation.cases import Check, error_table, worst_of
from validation.instances import Instance


def write_checks(
    path: FilePath,
    trials: Sequence[tuple[Instance, Sequence[Check]]],
    inputs: Iterable[Path],
    settings: Mapping[str, object],
) -> None:
    checks = [check for _, own in trials for check in own]
    shares: dict[str, list[float]] = {}
    for check in checks:
        if check.tolerance:
            name = f"{check.formulation} {check.solver}".removesuffix(" none")
            shares.setdefault(name, []).append(check.error / check.tolerance)
    write_page(
        path,
        "validate.html",
        inputs,
        settings,
        instances=len(trials),
        checks=len(checks),
        failures=[check for check in checks if not check.passed],
        table=error_table(worst_of(checks)),
        errors=plot_check_errors(shares),
        problems=[(it.name, it.problem.measure.name, *_values(it), own) for it, own in trials],
    )


def _values(instance: Instance) -> tuple[float, float]:
    try:
        (result,) = solve(instance.problem, [instance.radius])
    except DroXvaError:  # its failed check says why
        return math.nan, math.nan
    return result.baseline, result.value
