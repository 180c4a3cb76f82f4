"""What a worst case can be asked to share with the reference."""

from collections.abc import Iterable

from formulations.errors import InputError

LAW, MEAN, VARIANCE = CONSTRAINTS = ("default_law", "exposure_mean", "exposure_variance")
CONSTRAINED_GAP = 1e-5  # the relative gap to which a constrained value is found


def kept(names: Iterable[str] | str | None) -> tuple[str, ...]:
    """The constraints in their usual order. The variance brings the mean with it."""
    given = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    given = [] if names is None else given
    for name in given:
        if name not in CONSTRAINTS:
            raise InputError(f"cannot keep {name!r}; choose from {', '.join(CONSTRAINTS)}")
    return tuple(
        name for name in CONSTRAINTS if name in given or (name == MEAN and VARIANCE in given)
    )


def missed_gap(measure: str, radius: float, gap: float, wanted: float) -> str:
    return f"the bounds on {measure} at radius {radius:g} are {gap:.1e} apart, not {wanted:g}"
