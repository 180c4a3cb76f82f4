"""The reference that the commands make of a cube: `price` to value it, `verify` to compare."""

import hashlib

from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from dro_xva.inputs.reference import build_scenarios
from dro_xva.run.settings import Settings
from formulations.model.scenarios import Scenarios


def cube_reference(
    cube: Cube, curves: Curves, measure: str, settings: Settings, sample: int = 0
) -> Scenarios:
    """`sample` is 1 for a second cube, which draws defaults of its own."""
    # The name joins the seed so that netting sets draw apart, whatever the order of work.
    # Python's own hash of a string differs from one process to the next.
    name = int.from_bytes(hashlib.sha256(cube.netting_set.encode()).digest()[:4])
    return build_scenarios(
        cube.values_for(measure),
        cube.times,
        curves,
        measure,
        defaults=settings.defaults,
        seed=(name, sample, settings.seed),
        survival_at=settings.survival_at,
        unit=settings.unit,
        weights=cube.weights,
        default_times=cube.default_times,
    )
