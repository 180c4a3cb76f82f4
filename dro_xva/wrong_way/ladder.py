"""CVA from independence, through the models and the constrained balls, to the paper's ball."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from dro_xva.calibration.scale import calibrate_scale
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from dro_xva.inputs.reference import build_scenarios
from dro_xva.robust.reverse import smallest_radius
from dro_xva.robust.solving import robust_xva
from dro_xva.wrong_way.couplings import couple, coupling_value, radius_holding
from dro_xva.wrong_way.survival import copula_curves, intensity_curves, value_driven_curves
from formulations.arrays import finite_number
from formulations.errors import NotReachedError
from formulations.model.constraints import LAW, MEAN, VARIANCE, Keep, kept
from formulations.model.costs import ChangedIndicators, Frozen, Squared, TransportCost
from formulations.model.scenarios import Scenarios

if TYPE_CHECKING:
    from dro_xva.market import Simulation


@dataclass(frozen=True)
class Rung:
    """One line of a `ladder`.

    Attributes:
        name: The model or the ball, in words.
        kind: `"baseline"`, `"model"` or `"ball"`.
        value: Its CVA, in currency.
        radius: A ball's radius. For a model, the least that reaches its value, or None if none
            does.
    """

    name: str
    kind: Literal["baseline", "model", "ball"]
    value: float
    radius: float | None


def ladder(
    cube: Cube,
    curves: Curves,
    radius: float,
    cost: TransportCost | None = None,
    *,
    unit: float = 1.0,
    correlations: Sequence[float] = (0.5,),
    sensitivities: Sequence[float] = (1.0,),
    penalties: Sequence[float] | None = None,
    simulation: "Simulation | None" = None,
    keep: Keep = (),
    on_start: Callable[[str], None] = lambda step: None,
) -> list[Rung]:
    """CVA under independence, under the wrong-way models, and over balls of one radius.

    Args:
        cube: The netting set's `Cube`.
        curves: Its `Curves`.
        radius: Of the balls, in the units of `cost`.
        cost: A `TransportCost`. By default the paper's, at the calibrated scale.
        unit: The amount of currency that counts as 1 in `radius` and `cost`.
        correlations: Each from −1 to 1. They are for the copula and, with both signs, for the
            intensity.
        sensitivities: For `value_driven_curves`.
        penalties: For `coupling_value`, in currency. By default the root mean square loss given
            default.
        simulation: The `Simulation` behind the cube. It adds the correlated intensity.
        keep: The constraints of the ball that each model's `radius` is found for.
        on_start: Called with each rung's name as its work begins, to show progress.

    Returns:
        A list of each `Rung`: independence, the models in rising order, and then the balls from
        tightest to widest.
    """

    def scenarios_on(market: Curves) -> Scenarios:
        return build_scenarios(
            cube.values, cube.times, market, "cva", unit=unit, weights=cube.weights
        )

    def priced(model: Callable[..., Curves], *arguments: object) -> float:
        weighted = {} if cube.weights is None else {"weights": cube.weights}
        return robust_xva(scenarios_on(model(*arguments, **weighted)), "cva", 0.0).value

    radius = finite_number(radius, "radius")
    book, keep = scenarios_on(curves), kept(keep)
    cost = cost or TransportCost(calibrate_scale(book, "cva"))
    baseline = robust_xva(book, "cva", 0.0, cost)
    typical = float(f"{baseline.problem.typical_amount * unit:.2g}")
    worst = cache(partial(couple, baseline.problem))

    def models() -> Iterator[tuple[str, Callable[[], float]]]:
        inputs = (cube.values, cube.times, curves)
        yield "best coupling", partial(coupling_value, book, "cva", best=True)
        for each in correlations:
            yield f"copula, correlation {each:g}", partial(priced, copula_curves, *inputs, each)
        for each in sensitivities:
            yield (
                f"value-driven hazard, sensitivity {each:g}",
                partial(priced, value_driven_curves, *inputs, each),
            )
        # Which sign is the wrong way depends on the book.
        signed = (np.unique(np.outer(correlations, [-1, 1])) + 0.0).tolist() if simulation else []
        for each in signed:
            yield (
                f"CIR++ intensity, correlation {each:g}",
                partial(priced, intensity_curves, simulation, each),
            )
        for each in [typical] if penalties is None else penalties:
            yield (
                f"tempered coupling, penalty {each:,.10g}",
                partial(coupling_value, book, "cva", each / unit),
            )
        yield "worst coupling", lambda: worst().value

    rungs = []
    for name, value_of in models():
        on_start(name)
        value = value_of()
        try:
            least = smallest_radius(book, "cva", value, cost, keep=keep).radius
        except NotReachedError:
            least = None
        rungs.append(Rung(name, "model", value * unit, least))
    rungs.sort(key=lambda rung: rung.value)
    papers = repr((cost.shift, cost.default_move)) == repr((Squared(), ChangedIndicators()))
    for name, own_cost, constraints in (
        ("default law kept, exposures frozen", replace(cost, shift=Frozen()), [LAW]),
        ("default law, mean and variance kept", cost, [LAW, VARIANCE]),
        ("default law and mean kept", cost, [LAW, MEAN]),
        ("default law kept", cost, [LAW]),
        ("nothing kept" + ", as in the paper" * papers, cost, []),
    ):
        on_start(name)
        # With the paths and the default law fixed, only couplings are left in the ball.
        frozen = isinstance(own_cost.shift, Frozen) and constraints == [LAW]
        if frozen and radius_holding(worst(), baseline.problem) <= radius:
            value = worst().value
        else:
            value = robust_xva(book, "cva", radius, own_cost, keep=constraints).value
        rungs.append(Rung(f"ball: {name}", "ball", value * unit, radius))
    return [Rung("independence", "baseline", baseline.value * unit, 0.0), *rungs]
