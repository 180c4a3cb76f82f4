"""What a `reserve` command found, in sentences and as the `--json` document."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from dro_xva.reserve.doubts import EXPOSURE_ERROR, NOT_THE_WORST, percent
from dro_xva.run.reserving import ReserveSettings
from dro_xva.stored.reserve_rows import (
    ALLOCATION,
    SENSITIVITY,
    ReservedSet,
    ReserveRow,
    by_counterparty,
    ranked,
)
from dro_xva.stored.rows import differences

if TYPE_CHECKING:
    from dro_xva.run.book.run import Failure

FORMAT, FORMAT_VERSION = "dro-xva reserves", 1

STARTING_POINT = "This is only a starting point, to be replaced by the bank's own evidence."
SUMS = (
    "Totals are sums over netting sets, each under its own model: no one model need give them all. "
    "Measures overlap, so never add one to another."
)
CEILING = (
    "The ceiling is a proved upper bound on the CVA of every model that shifts whole paths within "
    "the three doubts. No model need reach it. It does not cover a challenger under wrong-way "
    "dependence, since a challenger is compared date by date."
)
_SUMMED = ("baseline", "exposure", "curves", "dependence", "together", "add_on", "reserve")


def total(rows: Sequence[ReserveRow]) -> dict[str, float | None]:
    """Of one measure. A sum of only some ceilings would bound nothing."""
    ceilings = [row.ceiling for row in rows if row.ceiling is not None]
    return {name: math.fsum(getattr(row, name) for row in rows) for name in _SUMMED} | {
        "ceiling": math.fsum(ceilings) if len(ceilings) == len(rows) else None
    }


@dataclass(frozen=True)
class Outcome:
    """`starting_points` names the doubts that are at their defaults."""

    sets: Sequence[ReservedSet]
    settings: ReserveSettings
    starting_points: Sequence[str]
    challengers: Sequence[str]
    failures: "Sequence[Failure]"

    @cached_property
    def ranked(self) -> dict[str, list[ReserveRow]]:
        return ranked(self.sets)

    @property
    def days(self) -> list[str]:
        return sorted({each.today for each in self.sets if each.today})

    @property
    def currencies(self) -> list[str]:
        return sorted({each.currency for each in self.sets if each.currency})

    @property
    def allocation(self) -> str:
        whole = [name for name, rows in self.ranked.items() if not any(it.trades for it in rows)]
        return ALLOCATION + f" There is no allocation of {' or '.join(whole)}." * bool(whole)

    @property
    def doubts(self) -> dict[str, str]:
        """A sentence for each."""
        doubts = self.settings.doubts
        error = EXPOSURE_ERROR if doubts.exposure_error is None else doubts.exposure_error
        off = f"{percent(error)} off"
        if self.challengers:
            off = f"as far off as the {'furthest ' * (len(self.challengers) > 1)}challenger is"
            if doubts.exposure_error is not None:
                off += f", or {percent(error)} if that is more"
        return {
            "exposure_error": f"The exposures may be {off}.",
            "curve_error": f"The default probabilities may be {percent(doubts.curve_error)} off.",
            "correlation": "Defaults may depend on exposures as strongly as at a correlation of "
            f"{doubts.correlation:.6g}.",
        }

    @property
    def sums(self) -> str:
        return SUMS + f" They leave out {len(self.failures):,} that failed." * bool(self.failures)

    @property
    def warnings(self) -> list[str]:
        lines = [line for each in self.sets for line in each.notes]
        lines += [f"{each.netting_set}: {line}" for each in self.sets for line in each.cautions]
        for each in self.sets:
            lines += differences(each.netting_set, each.reconciliations)
        if len(self.currencies) > 1:
            lines.append(f"the totals add {' and '.join(self.currencies)}: nothing is converted")
        if len(self.days) > 1:
            lines.append(f"the totals add netting sets as of other days: {', '.join(self.days)}")
        if not self.settings.measures and 0 < len(self.ranked.get("xva", ())) < len(self.sets):
            lines.append("the total of xva leaves out the netting sets whose curves lack a part")
        return list(dict.fromkeys(lines))

    @property
    def shown_settings(self) -> dict[str, object]:
        settings, unset = self.settings, "exposure_error" in self.starting_points
        return asdict(settings.doubts) | {
            "exposure_error": EXPOSURE_ERROR if unset else settings.doubts.exposure_error,
            "challengers": list(self.challengers),
            "survival_at": settings.survival_at,
            "by_trade": settings.by_trade,
            "buckets": list(settings.buckets),
        }

    def document(self) -> dict[str, object]:
        facts = ("netting_set", "paths", "dates", "last_date", "today", "currency", "counterparty")
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "caveat": NOT_THE_WORST,
            "settings": self.shown_settings,
            "doubts": {
                name: sentence + f" {STARTING_POINT}" * (name in self.starting_points)
                for name, sentence in self.doubts.items()
            },
            "starting_points": list(self.starting_points),
            "netting_sets": [{key: getattr(each, key) for key in facts} for each in self.sets],
            "results": [asdict(row) for each in self.sets for row in each.rows],
            "reconciliations": [
                {"netting_set": each.netting_set, **asdict(it)}
                for each in self.sets
                for it in each.reconciliations
            ],
            "totals": [
                {"measure": measure, "netting_sets": len(rows), **total(rows)}
                for measure, rows in self.ranked.items()
            ],
            "counterparties": [
                {"counterparty": name, "measure": measure, "netting_sets": len(rows), **total(rows)}
                for measure, groups in by_counterparty(self.sets).items()
                for name, rows in groups
            ],
            "totals_note": self.sums,
            "trades_note": self.allocation if self.settings.by_trade else None,
            "sensitivities_note": SENSITIVITY if self.settings.buckets else None,
            "ceiling_note": CEILING if self.settings.ceiling else None,
            "warnings": self.warnings,
            "failures": [asdict(failure) for failure in self.failures],
        }
