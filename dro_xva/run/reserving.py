"""The reserve of one netting set: settings in, rows out."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields
from itertools import groupby
from pathlib import Path

from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from dro_xva.reserve.challengers import Challenger
from dro_xva.reserve.doubts import Doubts
from dro_xva.reserve.result import Reserve
from dro_xva.reserve.solving import reserve_of
from dro_xva.run.loading import NettingSet
from dro_xva.stored.reserve_rows import ChallengerRow, ReservedSet, ReserveRow
from formulations.errors import InputError
from formulations.model.measures import measure_named
from formulations.model.scenarios import SurvivalAt

#: Is shown each reserve with its netting set's name, before its models are dropped.
Certify = Callable[[Reserve, str], None]

_NO_CEILING = "the raised default probabilities sum to 1 or more"


@dataclass(frozen=True)
class ReserveSettings:
    """No `measures` means cva, and xva where the curves allow. `details` are for a report."""

    doubts: Doubts
    measures: tuple[str, ...] = ()
    survival_at: SurvivalAt = "end"
    ceiling: bool = False
    currency: str | None = None
    details: bool = False

    def __post_init__(self) -> None:
        for measure in self.measures:
            measure_named(measure)
        if self.ceiling and "cva" not in self.needed:
            raise InputError("only cva has a ceiling: add --measure cva, or leave out --ceiling")

    @property
    def needed(self) -> tuple[str, ...]:
        return self.measures or ("cva",)

    def measures_for(self, curves: Curves) -> tuple[str, ...]:
        return self.measures or (("cva",) if curves.missing_for("xva") else ("cva", "xva"))


def certifying(path: Path | None) -> AbstractContextManager[Certify | None]:
    if path is None:
        return nullcontext()
    from dro_xva.stored.reserve_certificates import certifying_reserves  # this loads the checker

    return certifying_reserves(path)


def reserve_netting_set(
    netting_set: NettingSet,
    settings: ReserveSettings,
    certify: Certify | None = None,
    on_start: Callable[[str], None] = lambda step: None,
) -> ReservedSet:
    """`on_start` is told of each measure as it starts."""
    cube, rows, details = netting_set.cube, [], {}
    for measure in settings.measures_for(netting_set.curves):
        on_start(f"{cube.netting_set} {measure}")
        ceiling = settings.ceiling and measure == "cva"
        try:
            held = _reserve(netting_set, settings, measure, ceiling)
        except InputError as error:
            raise InputError(f"netting set {cube.netting_set!r}: {error}") from error
        rows.append(_row(held, cube, ceiling))
        if certify:
            certify(held, cube.netting_set)
        if settings.details:
            from dro_xva.reserve.growth import details_of

            details[measure] = details_of(held)
    paths, dates = cube.values.shape
    return ReservedSet(
        cube.netting_set,
        paths,
        dates,
        cube.last_date,
        tuple(rows),
        netting_set.notes,
        today=netting_set.today,
        currency=settings.currency,
        details=details or None,
        cautions=tuple(f"the challenger {it.warning}" for it in held.challengers if it.warning),
    )


def _reserve(loaded: NettingSet, settings: ReserveSettings, measure: str, ceiling: bool) -> Reserve:
    cube = loaded.cube
    for name, each in (("the cube", cube), *loaded.challengers):
        if each.default_times:
            raise InputError(
                f"{name} has its own default times, so it has no curve to doubt; leave those "
                "columns out and give --curves, or use `dro-xva price`"
            )
    return reserve_of(
        cube.values,
        cube.dates if cube.dates and cube.today else cube.times,
        loaded.curves,
        measure,
        settings.doubts,
        challengers=dict(loaded.challengers),
        ceiling=ceiling,
        today=cube.today,
        survival_at=settings.survival_at,
        weights=cube.weights,
    )


def _row(held: Reserve, cube: Cube, ceiling: bool) -> ReserveRow:
    numbers = [field.name for field in fields(ReserveRow) if field.type is float]
    return ReserveRow(
        cube.netting_set,
        held.measure,
        **{name: float(getattr(held, name)) for name in numbers},
        challengers=tuple(_challenger_row(each, cube) for each in held.challengers),
        ceiling=held.ceiling,
        no_ceiling=_NO_CEILING if ceiling and held.ceiling is None else None,
    )


def _challenger_row(challenger: Challenger, cube: Cube) -> ChallengerRow:
    places = challenger.main_dates
    days = [str(cube.dates[at]) if cube.dates else f"{cube.times[at]:.6g} years" for at in places]
    runs = [list(run) for _, run in groupby(range(len(places)), lambda at: places[at] - at)]
    return ChallengerRow(
        challenger.name,
        challenger.error,
        challenger.value,
        tuple(days),
        float(challenger.shares[places].sum()),
        tuple(days[run[0]] + f" to {days[run[-1]]}" * (len(run) > 1) for run in runs),
    )
