"""A ladder at the scale and the radius of a command's settings, ready to be shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dro_xva.run.pricing import Pricer
from dro_xva.stored.rows import amount_text, decimals_of
from dro_xva.wrong_way.ladder import Rung, ladder
from formulations import progress


@dataclass(frozen=True)
class PricedLadder:
    """With a `warning`, nothing could be calibrated and independence is the only rung."""

    netting_set: str
    shape: str
    scale: float
    cost: str
    keep: tuple[str, ...]
    rungs: list[Rung]
    warning: str | None
    today: str | None

    @property
    def summary(self) -> list[str]:
        """The baseline, and the add-ons of the worst model and of the two widest balls."""
        baseline, *others = self.rungs
        models = [rung.value for rung in others if rung.kind == "model"]
        values = [max(models), others[-2].value, others[-1].value] if others else []
        amounts = [baseline.value, *(value - baseline.value for value in values)]
        decimals = decimals_of(baseline.value or self.rungs[-1].value)
        return [amount_text(amount, decimals) for amount in amounts] + ["none"] * (3 - len(values))

    @property
    def table(self) -> list[tuple[str, str, str, str]]:
        baseline = self.rungs[0].value
        decimals = decimals_of(baseline or self.rungs[-1].value)
        return [("", "CVA", "multiple", "radius")] + [
            (
                rung.name,
                amount_text(rung.value, decimals),
                f"{rung.value / baseline:.2f}" if baseline else "-",
                "none" if rung.radius is None else f"{rung.radius:.4g}",
            )
            for rung in self.rungs
        ]

    @property
    def legend(self) -> str:
        ball = f"with {' and '.join(self.keep)} kept" if self.keep else "with nothing kept"
        return (
            "Every rung but the last keeps the market's default probabilities. A model's radius is "
            f"the smallest whose worst case, {ball}, reaches the model's CVA."
        )


def _rungs_to_solve(
    correlations: Sequence[float] = (0.5,),
    sensitivities: Sequence[float] = (1.0,),
    penalties: Sequence[float] | None = None,
    simulation: object = None,
) -> int:
    """Beside the models that are asked for, there are two couplings and five balls."""
    signed = {sign * it for it in correlations for sign in (-1, 1)} if simulation else ()
    tempered = 1 if penalties is None else len(penalties)
    return len(correlations) + len(sensitivities) + len(signed) + tempered + 7


def priced_ladder(pricer: Pricer, radius: float | None = None, **models: Any) -> PricedLadder:
    """At `radius`, or else at the first of the pricer's settings."""
    cube, curves, settings = pricer.cube, pricer.netting_set.curves, pricer.settings
    cost, _, warning = pricer.calibration
    if cost and not warning:
        radius = pricer.radii[0] if radius is None else radius
        options = {"unit": settings.unit, "keep": settings.keep, **models}
        with progress.step("independence", _rungs_to_solve(**models)) as step:
            rungs = ladder(cube, curves, radius, cost, on_start=step.start, **options)
    else:
        rungs = [
            Rung("independence", "baseline", pricer.in_currency(pricer.sweep([0.0])[0].value), 0.0)
        ]
    scale = cost.scale if cost else 0.0
    return PricedLadder(
        cube.netting_set,
        f"{cube.netting_set}: {cube.summary}",
        scale,
        str(settings.cost),
        settings.keep,
        rungs,
        warning,
        pricer.netting_set.today,
    )
