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
    """One netting set of an ORE run.

    Attributes:
        cube: Its `Cube`, whose `values` are after any initial margin.
        curves: Its `Curves`, on the cube's dates.
        counterparty: The counterparty's name, or None if the folder does not say.
        currency: The currency of the values, or None if the folder does not say.
        survival_at: ORE's convention, to pass to `build_scenarios` and `model_reserve`.
    """

    cube: Cube
    curves: Curves
    counterparty: str | None
    currency: str | None
    survival_at: Literal["end", "start"] = "start"


def read_run(folder: FilePath, options: ReadOptions | None = None) -> dict[str, RunSet]:
    """Each netting set of a run of the Open Source Risk Engine (ORE), in the order of their names.

    What is inferred is an `InputWarning`. Nothing is compared with the run's xva.csv.

    Args:
        folder: The run's folder, or its Output folder.
        options: `ReadOptions`. Their columns and recoveries override the folder's.

    Returns:
        A dictionary from netting set to `RunSet`.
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
