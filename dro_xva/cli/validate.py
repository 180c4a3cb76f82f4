"""`dro-xva validate`: the dual and the reserve against the primal programs, on small instances."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from dro_xva.cli import console
from dro_xva.cli.options import (
    CostOptions,
    JsonFlag,
    ReportOption,
    survival_for,
    with_option_groups,
)
from dro_xva.cli.outputs import require_writable
from dro_xva.cli.reading import InputOptions
from formulations import progress
from formulations.catalogue import NAMED, in_words
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.run.loading import NettingSet
    from formulations.model.scenarios import Scenarios
    from validation.cases import Check
    from validation.instances import Family, Instance
    from validation.reserve_instances import ReserveInstance

_SHOWN_FAILURES = 10
_INSTANCES_PER_RESERVE = 3


@with_option_groups
def validate(
    inputs: InputOptions,
    cost: CostOptions,
    cube: Annotated[
        Path | None,
        Argument(metavar="[CUBE]", help="Draw the instances from this cube or run."),
    ] = None,
    measure: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"{in_words(NAMED)}. Repeat for more. Default: cva to fva."),
    ] = None,
    solver: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="clarabel, ecos, scs or highs. Default: all that are installed."
        ),
    ] = None,
    count: Annotated[int, Option(min=1, help="The number of random instances.")] = 24,
    seed: Annotated[int, Option(min=0, help="Seeds the instances.")] = 0,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Save the instances with their primal solutions.")
    ] = None,
    replay: Annotated[
        Path | None,
        Option(metavar="FILE", help="Check the dual on recorded cases, with no solver."),
    ] = None,
    report: ReportOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Cross-check the dual and the reserve against the primal programs. Exits 1 on a failure."""
    from formulations.methods import LP_SOLVERS, is_installed, solver_named
    from formulations.model.constraints import kept
    from formulations.model.measures import MEASURES, measure_named
    from validation.cases import recorded
    from validation.instances import Family

    measures = tuple(dict.fromkeys(measure_named(name).name for name in measure or ()))
    solvers = [solver_named(name, LP_SOLVERS) for name in dict.fromkeys(solver or ())]
    if replay and (cube or record):
        raise InputError("--replay takes its instances from its file: give no cube and no --record")
    if replay and (cost != CostOptions() or solvers):
        raise InputError("--replay takes its costs from its file, and runs no solver")
    if not cube and (inputs.curves or inputs.netting_set or inputs.second_cube or inputs.flat):
        raise InputError("curves and netting sets need a cube to go with them")
    if not cube and (inputs.initial_margin or inputs.capital):
        raise InputError("margin and capital need a cube to go with them")
    files = [*inputs.files_with(*filter(None, [cube])), *filter(None, [replay]), *cost.files]
    require_writable(record, report, inputs=files, runs=(cube, inputs.second_cube))
    reserves = []
    if replay:
        trials = _replayed(replay, measures)
    else:
        from validation.cross_check import cross_check

        if absent := [name for name in LP_SOLVERS if not (solvers or is_installed(name))]:
            console.note(f"warning: {', '.join(absent)} is not installed, and is left out")
        choice = cost.choice(inputs.read_options())
        keep = kept(cost.kept())
        family = Family(measures or tuple(MEASURES), choice.random, keep, dates=choice.n_dates)
        drawn = _drawn(family, cube, inputs, measures, count, seed) if cube else None
        instances = list(drawn or family.all(count, seed))
        trials = []
        with progress.step(total=len(instances)) as step:
            for instance in instances:
                step.start(f"{instance.problem.measure.name}, {instance.name}")
                trials.append((instance, cross_check(instance, solvers or LP_SOLVERS)))
        if not cube and cost == CostOptions():  # a reserve has a cost of its own
            reserves = _reserves(measures, solvers or LP_SOLVERS, count, seed)
        if record:
            from dro_xva.stored.cases import write_cases

            write_cases(record, map(recorded, instances))

    of_dual = [check for _, own in trials for check in own]
    of_reserves = [check for _, own in reserves for check in own]
    checks, total = of_dual + of_reserves, len(trials)
    failures = [check for check in checks if not check.passed]
    if as_json:
        console.show_json(
            {
                "passed": not failures,
                "seed": seed,
                "instances": total,
                "checks": len(checks),
                "results": _worst_rows(of_dual),
                "reserves": len(reserves),
                "reserve_results": _worst_rows(of_reserves),
                "failures": [asdict(check) for check in failures],
            }
        )
    else:
        console.show(_lines(of_dual, of_reserves, failures))
        outcome = f"FAILED: {len(failures)}" if failures else f"Passed: {len(checks)}"
        also = f" and {len(reserves)} reserve{'s' * (len(reserves) > 1)}" if reserves else ""
        console.show([f"{outcome} of {len(checks)} checks, on {total} instances{also}."])
    if report:
        from dro_xva.report.checks import write_checks

        shown = {"seed": seed, "count": count, **vars(cost), "keep": cost.kept(), **inputs.given}
        settings = {"replayed": replay.name} if replay else shown
        write_checks(report, trials, files, settings, reserves)
    if failures:
        raise Exit(console.EXIT_CHECK_FAILED)


def _reserves(
    measures: Sequence[str], solvers: Sequence[str], count: int, seed: int
) -> list[tuple["ReserveInstance", list["Check"]]]:
    from validation.reserve import check_reserve
    from validation.reserve_instances import KINDS, random_reserves

    count, trials = max(math.ceil(count / _INSTANCES_PER_RESERVE), len(measures)), []
    with progress.step(total=count) as step:
        for instance in random_reserves(count, seed, measures or KINDS):
            step.start(f"{instance.problem.measure.name}, {instance.name}")
            trials.append((instance, check_reserve(instance, solvers)))
    return trials


def _drawn(
    family: "Family",
    cube: Path,
    inputs: InputOptions,
    measures: Sequence[str],
    count: int,
    seed: int,
) -> Iterator["Instance"]:
    from dataclasses import replace

    from dro_xva.inputs.cube import default_measures
    from dro_xva.inputs.reference import build_scenarios
    from dro_xva.run.loading import load_netting_sets
    from dro_xva.run.reconciling import mismatches
    from formulations.model.measures import measure_named
    from formulations.model.problem import Reference
    from validation.instances import gross_profile

    netting_sets = load_netting_sets(inputs.with_cube(cube), measures)
    console.warn(line for each in netting_sets for line in each.notes)
    pairs = []
    for each in netting_sets:
        names = measures or default_measures(each.cube, each.curves)
        console.warn(mismatches(each, names))
        pairs += [(each, name) for name in names]

    def source(each: "NettingSet", name: str) -> "Scenarios":
        return build_scenarios(
            each.cube.values_for(name),
            each.cube.times,
            each.curves,
            name,
            survival_at=survival_for(None, [cube]),
        )

    pays = [gross_profile(Reference(source(*it), measure_named(it[1]))).any() for it in pairs]
    fate = "so it is left out" if any(pays) else "but is checked, as nothing else has"
    console.warn(
        f"{each.cube.netting_set} has nothing to pay under {name}, {fate}"
        for (each, name), paying in zip(pairs, pays, strict=True)
        if not paying
    )
    pairs = [pair for pair, paying in zip(pairs, pays, strict=True) if paying] or pairs
    for place, (each, name) in enumerate(pairs):
        share = max(len(range(place, count, len(pairs))), 1)
        for instance in family.drawn(source(each, name), name, share, seed, place):
            yield replace(instance, name=f"{each.cube.netting_set}, {instance.name}")


def _replayed(path: Path, measures: Sequence[str]) -> list[tuple["Instance", list["Check"]]]:
    from dro_xva.stored.cases import read_cases
    from validation.cases import replayed
    from validation.instances import Instance

    cases = [c for c in read_cases(path) if not measures or c.problem.measure.name in measures]
    if not cases:
        raise InputError(f"{path} has no case of {', '.join(measures)}")
    return [
        (Instance(c.name, c.problem, c.at * (c.kind == "value")), [replayed(c)])
        for c in progress.each(cases, lambda case: case.name)
    ]


def _worst_rows(checks: Sequence["Check"]) -> list[dict[str, object]]:
    from validation.cases import worst_of

    return [asdict(check) | {"passed": check.passed} for check in worst_of(checks)]


def _lines(
    of_dual: Sequence["Check"], of_reserves: Sequence["Check"], failures: Sequence["Check"]
) -> Iterator[str]:
    from validation.cases import error_table, worst_of

    yield "The worst relative error of the production method against each check:"
    yield ""
    for checks in filter(None, (of_dual, of_reserves)):
        yield from console.aligned(error_table(worst_of(checks)), left=2)
        yield ""
    for check in failures[:_SHOWN_FAILURES]:
        cause = check.fault or f"the error is {check.error:.1e}"
        yield f"{check.measure}, {check.instance}, {check.formulation}: {cause}"
