"""The warnings of priced netting sets, as sentences."""

from collections.abc import Sequence

from dro_xva.run.settings import Settings
from dro_xva.stored.rows import AT_ANY_RADIUS, Kind, PricedSet, differences
from formulations.model.constraints import missed_gap

_RESERVE = "For a number that can be quoted, run dro-xva reserve."
_ADVICE: dict[Kind, str] = {
    "few_defaults": "Use more paths, or a survival curve in place of their default times.",
    "negligible_radius": "If the radius is meant in millions, give --unit 1e6.",
    "implausible_defaults": f"--keep default_law holds it to the market's. {_RESERVE}",
    "implausible_exposure": _RESERVE,
    "after_maturity": "--end-at-maturity ends each netting set at its last live date.",
    "pd_not_unique": "",
    "negative_spread": "",
    "ordered_paths": "",
}


def warnings(priced: Sequence[PricedSet], settings: Settings) -> list[str]:
    """A measure that fell back to its baseline gets one line, however many radii it has."""
    rows = [row for each in priced for row in each.rows]
    lines = [line for each in priced for line in each.notes] + mismatches(priced)
    for row in rows:
        if row.warning:
            lines.append(f"{row.netting_set} {row.measure} shows only its baseline: {row.warning}")
        gap = (row.upper_bound - row.lower_bound) / (
            max(abs(row.value), abs(row.baseline)) or settings.unit
        )
        if row.method == "dual" and gap > settings.gap:
            cause = missed_gap(
                row.measure, row.radius, row.lower_bound, row.upper_bound, settings.gap
            )
            lines.append(f"{row.netting_set}: {cause}")
    return [*dict.fromkeys(lines), *cautions(priced, settings)]


def mismatches(priced: Sequence[PricedSet]) -> list[str]:
    lines = [it for each in priced for it in differences(each.netting_set, each.reconciliations)]
    if len(currencies := sorted({each.currency for each in priced if each.currency})) > 1:
        lines.append(f"the totals add amounts in {' and '.join(currencies)}, unconverted")
    return lines


def cautions(priced: Sequence[PricedSet], settings: Settings) -> list[str]:
    """One line for each kind: its gravest case, how many more there are, and what to do."""
    lines, cases = [], sum(len({row.measure for row in each.rows}) for each in priced)
    for kind, advice in _ADVICE.items():
        found = [(own, it) for own in priced for it in own.cautions or () if it.kind == kind]
        if not found:
            continue
        owner, gravest = max(found, key=lambda pair: pair[1].size)
        at = f" at radius {gravest.radius:.6g}" * (kind not in AT_ANY_RADIUS)
        more = len({(own.netting_set, it.measure) for own, it in found}) - 1
        others = f" So too in {more:,} more of the {cases:,} adjustments." * bool(more)
        if kind == "few_defaults" and settings.defaults == "sampled":
            advice = "Use --defaults integrated, or more paths."
        if kind == "implausible_defaults" and settings.cost.shift == "mahalanobis":
            advice = _RESERVE  # under this cost only a small problem can keep the law
        case = f"{owner.netting_set} {gravest.measure}{at}"
        lines.append(f"{case}: {gravest.text}.{others} {advice}".rstrip())
    if unjudged := sum(each.cautions is None for each in priced):
        lines.append(
            f"{unjudged:,} of the saved results were not judged, and may be implausible with no "
            "warning; a new --out prices and judges them"
        )
    return lines
