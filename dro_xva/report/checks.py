"""The report of `dro-xva validate`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from dro_xva.files.errors import FilePath
from dro_xva.plots import plot_check_errors
from dro_xva.report.page import write_page
from formulations.errors import DroXvaError
from formulations.reserve.steps import solve_stack
from formulations.solve import solve
from validation.cases import Check, error_table, worst_of
from validation.instances import Instance
from validation.reserve_instances import ReserveInstance


def write_checks(
    path: FilePath,
    trials: Sequence[tuple[Instance, Sequence[Check]]],
    inputs: Iterable[Path],
    settings: Mapping[str, object],
    reserves: Sequence[tuple[ReserveInstance, Sequence[Check]]] = (),
) -> None:
    groups = [[check for _, own in each for check in own] for each in (trials, reserves) if each]
    checks = [check for group in groups for check in group]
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
        tables=[error_table(worst_of(group)) for group in groups],
        errors=plot_check_errors(shares),
        problems=[(it.name, it.problem.measure.name, *_values(it), own) for it, own in trials],
        reserves=[(it.name, it.problem.measure.name, *_stacked(it), own) for it, own in reserves],
    )


def _values(instance: Instance) -> tuple[float, float]:
    try:
        (result,) = solve(instance.problem, [instance.radius])
    except DroXvaError:  # its failed check says why
        return math.nan, math.nan
    return result.baseline, result.value


def _stacked(instance: ReserveInstance) -> tuple[float, float]:
    try:
        stack, sign = solve_stack(instance.problem), instance.problem.measure.sign
    except DroXvaError:
        return math.nan, math.nan
    return sign * stack.baseline + 0.0, sign * stack.together + 0.0
