"""The reserve of one netting set: settings in, rows out."""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, fields
from itertools import groupby
from pathlib import Path

import numpy as np

from dro_xva.files.formats.trades import read_trades
from dro_xva.files.notes import collecting_notes, notes_on
from dro_xva.inputs.cube import default_measures
from dro_xva.reserve.allocation import REST, UNALLOCATED, TradeShare
from dro_xva.reserve.challengers import Challenger
from dro_xva.reserve.doubts import Doubts, percent
from dro_xva.reserve.result import Reserve
from dro_xva.reserve.sensitivities import check_buckets
from dro_xva.reserve.solving import reserve_of
from dro_xva.run.loading import NettingSet
from dro_xva.run.reconciling import reconcile_all, reconciled_from
from dro_xva.stored.reserve_rows import (
    ChallengerRow,
    ReservedSet,
    ReserveRow,
    SensitivityRow,
    TradeRow,
)
from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.measures import measure_named
from formulations.model.scenarios import SurvivalAt

#: Is shown each reserve with its netting set's name, before its models are dropped.
Certify = Callable[[Reserve, str], None]

_NO_CEILING = "the raised default probabilities sum to 1 or more"
#: ORE has no figure for these, so their inputs are checked through the measures that it has.
_PARTS = {"bcva": ("cva", "dva"), "fva": ("fca", "fba"), "xva": ("cva", "dva", "fca", "fba")}


@dataclass(frozen=True)
class ReserveSettings:
    """No `measures` means cva, and xva, mva and kva where possible. `details` are for a report."""

    doubts: Doubts
    measures: tuple[str, ...] = ()
    survival_at: SurvivalAt = "end"
    ceiling: bool = False
    currency: str | None = None
    details: bool = False
    by_trade: bool = False
    buckets: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for measure in self.measures:
            measure_named(measure)
        if self.ceiling and "cva" not in self.needed:
            raise InputError("only cva has a ceiling: add --measure cva, or leave out --ceiling")
        if self.by_trade and not any(map(_is_on_values, self.needed)):
            raise InputError(
                "mva and kva are not allocated to trades: add another --measure, or leave out "
                "--by-trade"
            )
        object.__setattr__(self, "buckets", check_buckets(self.buckets))

    @property
    def needed(self) -> tuple[str, ...]:
        return self.measures or ("cva",)

    def measures_for(self, loaded: NettingSet) -> tuple[str, ...]:
        if self.measures:
            return self.measures
        others = (
            it for it in default_measures(loaded.cube, loaded.curves) if not _is_on_values(it)
        )
        return ("cva", *["xva"] * (not loaded.curves.missing_for("xva")), *others)


def _is_on_values(measure: str) -> bool:
    return measure_named(measure).cube == "values"


def reserved_from(loaded: NettingSet, settings: ReserveSettings) -> object:
    """What a saved reserve depends on, beside the cubes' and the curves' numbers."""
    digest = hashlib.sha256()
    for name, values in (_trades(loaded, settings)[0] or {}).items():
        digest.update(repr((name, values.shape)).encode())
        digest.update(np.ascontiguousarray(values).data)
    return settings, digest.hexdigest(), reconciled_from(loaded)


def _trades(
    loaded: NettingSet, settings: ReserveSettings
) -> tuple[Mapping[str, Floats] | None, list[str]]:
    """With the notes of reading them."""
    if not settings.by_trade:
        return None, []
    cube = loaded.cube
    if loaded.trades is None:
        raise InputError(
            f"--by-trade finds no trades of {cube.netting_set!r}: give ORE's raw cube, or a table "
            "with a trade column, as --trades FILE"
        )
    at = loaded.trades
    with collecting_notes() as notes:
        trades = read_trades(at.location, cube.netting_set, cube, at.options, flipped=at.flipped)
    return trades, notes_on(cube.netting_set, notes)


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
    measures, (trades, noticed) = settings.measures_for(netting_set), _trades(netting_set, settings)
    cautions: list[str] = []
    for measure in measures:
        on_start(f"{cube.netting_set} {measure}")
        ceiling = settings.ceiling and measure == "cva"
        try:
            held = _reserve(netting_set, settings, measure, ceiling, trades)
        except InputError as error:
            raise InputError(f"netting set {cube.netting_set!r}: {error}") from error
        rows.append(reserve_row(held, cube.netting_set))
        which = "" if _is_on_values(measure) else f"for {measure}, "
        cautions += [f"{which}the challenger {it.warning}" for it in held.challengers if it.warning]
        if measure == "kva" and netting_set.challengers and not held.challengers:
            cautions.append(
                "no challenger has capital, so none is evidence for kva: its exposure error is "
                f"{percent(held.exposure_error)}, which --exposure-error sets; "
                "--challenger-capital FILE gives a challenger its own"
            )
        if certify:
            certify(held, cube.netting_set)
        if settings.details:
            from dro_xva.reserve.growth import details_of

            details[measure] = details_of(held)
    paths, dates = cube.values.shape
    notes, theirs = tuple(dict.fromkeys((*netting_set.notes, *noticed))), netting_set.currency
    if theirs and settings.currency not in (None, theirs):
        notes += (
            f"--currency is {settings.currency}, but the run is in {theirs}; nothing is converted",
        )
    checked = dict.fromkeys(part for it in measures for part in _PARTS.get(it, (it,)))
    return ReservedSet(
        cube.netting_set,
        paths,
        dates,
        cube.last_date,
        tuple(rows),
        notes,
        today=netting_set.today,
        currency=settings.currency or theirs,
        details=details or None,
        cautions=tuple(dict.fromkeys(cautions)),
        counterparty=netting_set.counterparty,
        reconciliations=reconcile_all(netting_set, checked),
    )


def _reserve(
    loaded: NettingSet,
    settings: ReserveSettings,
    measure: str,
    ceiling: bool,
    trades: Mapping[str, Floats] | None,
) -> Reserve:
    cube = loaded.cube
    for name, each in (("the cube", cube), *loaded.challengers):
        if each.default_times:
            raise InputError(
                f"{name} has its own default times, so it has no curve to doubt; leave those "
                "columns out and give --curves, or use `dro-xva price`"
            )
    return reserve_of(
        cube.values_for(measure),
        cube.dates if cube.dates and cube.today else cube.times,
        loaded.curves,
        measure,
        settings.doubts,
        challengers={
            name: it
            for name, it in loaded.challengers
            if measure != "kva" or it.capital is not None
        },
        ceiling=ceiling,
        today=cube.today,
        survival_at=settings.survival_at,
        weights=cube.weights,
        trades=trades,
        buckets=settings.buckets,
    )


def reserve_row(held: Reserve, netting_set: str) -> ReserveRow:
    numbers = [field.name for field in fields(ReserveRow) if field.type is float]
    return ReserveRow(
        netting_set,
        held.measure,
        **{name: float(getattr(held, name)) for name in numbers},
        challengers=tuple(_challenger_row(each, held) for each in held.challengers),
        ceiling=held.ceiling,
        no_ceiling=_NO_CEILING if held._ceiling_asked and held.ceiling is None else None,
        trades=tuple(map(trade_row, held.trades)),
        sensitivities=tuple(SensitivityRow(**asdict(it)) for it in held.sensitivities),
    )


def trade_row(share: TradeShare) -> TradeRow:
    return TradeRow(**asdict(share), rest=share.trade in (REST, UNALLOCATED))


def _challenger_row(challenger: Challenger, held: Reserve) -> ChallengerRow:
    places, dates, times = challenger.main_dates, held._dates, held._inputs.curves.times
    days = [str(dates[at]) if dates else f"{times[at]:.6g} years" for at in places]
    runs = [list(run) for _, run in groupby(range(len(places)), lambda at: places[at] - at)]
    return ChallengerRow(
        challenger.name,
        challenger.error,
        challenger.value,
        tuple(days),
        float(challenger.shares[places].sum()),
        tuple(days[run[0]] + f" to {days[run[-1]]}" * (len(run) > 1) for run in runs),
    )
