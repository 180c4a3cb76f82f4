"""What one more basis point of the counterparty's hazard rate does, bucket by bucket."""

import calendar
import datetime
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dro_xva.inputs.dates import DAYS_IN_YEAR, tenor_months
from dro_xva.reserve.statement import ReserveInputs
from formulations.errors import InputError
from formulations.model.measure_base import FIRM
from formulations.model.reserve import Stack

BUMP = 1e-4  # a year
_MOST_YEARS = 1000


@dataclass(frozen=True)
class Sensitivity:
    """The change in two of a `Reserve`'s values, solved again with 1 bp more hazard in a bucket.

    `bucket` is the tenor on which it ends. It starts on the one before, and the last has no end.
    """

    bucket: str
    baseline: float
    together: float


def check_buckets(texts: str | Iterable[str]) -> tuple[str, ...]:
    """Rising tenors, from a list or from one text with commas."""
    if isinstance(texts, str):
        texts = texts.split(",")
    if not isinstance(texts, Iterable):
        raise InputError(f"buckets must be a list of tenors, such as 6M, 1Y and 5Y, not {texts!r}")
    given = list(texts)
    for text in given:
        if not isinstance(text, str) or (months := tenor_months(text)) is None:
            raise InputError(f"the bucket {text!r} is no tenor, such as 2W, 6M, 5Y or 1Y6M")
        if not 0 < months <= 12 * _MOST_YEARS:
            raise InputError(
                f"the bucket {text!r} must end after today, and within {_MOST_YEARS:,} years"
            )
    buckets = tuple("".join(text.split()).upper() for text in given)
    bucket_ends(buckets, None)
    return buckets


def bucket_ends(buckets: Sequence[str], today: datetime.date | None) -> list[float]:
    """In years: today plus the tenor, unadjusted. With no calendar a month is a twelfth."""
    ends = [_years(bucket, today) for bucket in buckets]
    for (first, start), (second, end) in itertools.pairwise(zip(buckets, ends, strict=True)):
        if end <= start + 1e-12:
            raise InputError(f"buckets must rise, but {second} does not end after {first}")
    return [*ends[:-1], math.inf] if ends else []


def _years(tenor: str, today: datetime.date | None) -> float:
    whole = tenor_months(tenor) or 0.0
    months = tenor_months(re.sub(r"[\d.]+[DW]", "", tenor)) or 0.0
    if today is None or abs(months - round(months)) > 1e-9:
        return whole / 12
    year, month = divmod(12 * today.year + today.month - 1 + round(months), 12)
    day = min(today.day, calendar.monthrange(year, month + 1)[1])
    return (datetime.date(year, month + 1, day) - today).days / DAYS_IN_YEAR + (whole - months) / 12


def hazard_sensitivities(
    inputs: ReserveInputs, stack: Stack, buckets: Sequence[str], ends: Sequence[float]
) -> tuple[Sensitivity, ...]:
    from formulations.reserve.steps import solve_stack

    curves, measure, found = inputs.curves, stack.problem.measure, []
    survival = 1.0 if curves.counterparty_survival is None else curves.counterparty_survival
    for bucket, (start, end) in zip(buckets, itertools.pairwise([0.0, *ends]), strict=True):
        bumped = stack
        if measure.state_names != (FIRM,) and start < stack.problem.times[-1]:
            lower = survival * np.exp(-BUMP * (curves.times.clip(start, end) - start))
            moved = replace(inputs, curves=curves.with_parts(counterparty_survival=lower))
            bumped = solve_stack(moved.problem)
        changes = (bumped.baseline - stack.baseline, bumped.together - stack.together)
        found.append(Sensitivity(bucket, *(measure.sign * change + 0.0 for change in changes)))
    return tuple(found)
