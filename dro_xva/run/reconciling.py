"""Our baselines beside the figures of the ORE run that they came from."""

from collections.abc import Iterable

from dro_xva.run.cube_reference import cube_reference
from dro_xva.run.loading import NettingSet
from dro_xva.run.settings import Settings
from dro_xva.stored.rows import Reconciliation, differences
from formulations.model.measures import measure_named
from formulations.model.problem import Reference

_CENTS, _SHARE = 0.05, 1e-5  # a difference counts if it is above both
_ORES_WAY = Settings(survival_at="start", defaults="integrated")


def reconcile(netting_set: NettingSet, measure: str) -> Reconciliation | None:
    """None if ORE did not compute it. Ours is valued ORE's way, however the run is set to price."""
    figures = netting_set.figures
    if figures is None or (ore := figures.values.get(measure)) is None:
        return None
    scenarios = cube_reference(netting_set.cube, netting_set.curves, measure, _ORES_WAY)
    baselines = Reference(scenarios, measure_named(measure)).path_baselines()
    ours = measure_named(measure).sign * float(scenarios.path_weights @ baselines) + 0.0
    agrees = abs(ours - ore) <= max(_CENTS, _SHARE * abs(ore))
    cause = None if agrees else _cause(figures.causes.get(measure), netting_set.overridden)
    return Reconciliation(measure, ore, ours, agrees, figures.used_to_infer.get(measure), cause)


def reconcile_all(netting_set: NettingSet, measures: Iterable[str]) -> tuple[Reconciliation, ...]:
    return tuple(filter(None, (reconcile(netting_set, measure) for measure in measures)))


def mismatches(netting_set: NettingSet, measures: Iterable[str]) -> list[str]:
    """The warnings, for a command that has no place for ORE's figures."""
    return list(differences(netting_set.cube.netting_set, reconcile_all(netting_set, measures)))


def reconciled_from(netting_set: NettingSet) -> object:
    """What a saved result says of its ORE run and counterparty depends on, beside the numbers."""
    figures = netting_set.figures
    found = figures and [
        sorted(part.items()) for part in (figures.values, figures.used_to_infer, figures.causes)
    ]
    return netting_set.counterparty, netting_set.currency, netting_set.overridden, found


def _cause(shown: str | None, flags: tuple[str, ...]) -> str:
    causes = [f"{' and '.join(flags)}, which overrode the folder"] * bool(flags)
    return ", or ".join(filter(None, [*causes, shown])) or (
        "perhaps other curves or recoveries than ORE's, or files from different runs"
    )
