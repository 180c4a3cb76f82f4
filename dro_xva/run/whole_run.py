"""An ORE run's folder, for Python."""

import warnings
from dataclasses import dataclass
from typing import Literal

from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.options import ReadOptions
from dro_xva.files.ore.run import is_run
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from dro_xva.run.loading import Inputs, load_netting_sets
from formulations.errors import InputWarning


@dataclass(frozen=True)
class RunSet:
    """One netting set of a run. `cube.values` are after margin, and `curves` on the cube's dates.

    `survival_at` is ORE's convention, for `build_scenarios` and `model_reserve`.
    """

    cube: Cube
    curves: Curves
    counterparty: str | None
    currency: str | None
    survival_at: Literal["end", "start"] = "start"


def read_run(folder: FilePath, options: ReadOptions | None = None) -> dict[str, RunSet]:
    """Each netting set of an ORE run's folder, or of its `Output`, in the order of their names.

    Columns and recoveries in `options` override the folder. What is inferred is an `InputWarning`.
    """
    if not is_run(folder):
        raise FileError(folder, "this is no folder; read_cubes reads a single cube")
    loaded = load_netting_sets(Inputs(folder, options=options or ReadOptions()), ())
    for line in dict.fromkeys(line for each in loaded for line in each.notes):
        warnings.warn(line, InputWarning, stacklevel=2)
    return {
        each.cube.netting_set: RunSet(each.cube, each.curves, each.counterparty, each.currency)
        for each in loaded
    }
