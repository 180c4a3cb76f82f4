"""The names that `dro_xva` exports, and that later releases keep."""

from dro_xva.calibration.matching import Matching, calibrate_radius
from dro_xva.calibration.scale import calibrate_scale
from dro_xva.explain.attribution import Attribution, attribute_add_on
from dro_xva.explain.exposure import Exposure, exposure_profiles
from dro_xva.explain.sampling import MonteCarloError, monte_carlo_error
from dro_xva.files.errors import FileError
from dro_xva.files.formats.curves_csv import write_curves
from dro_xva.files.formats.netcube import write_cubes
from dro_xva.files.formats.registry import read_cubes, read_curves
from dro_xva.files.options import ReadOptions
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from dro_xva.inputs.expectations import cds_quotes, default_probability_band, exposure_band
from dro_xva.inputs.margin import with_margin
from dro_xva.inputs.reference import build_scenarios
from dro_xva.reserve.challengers import Challenger
from dro_xva.reserve.result import Reserve
from dro_xva.reserve.solving import model_reserve
from dro_xva.robust.reverse import smallest_radius
from dro_xva.robust.solving import robust_sweep, robust_xva
from dro_xva.run.frames import to_frame
from dro_xva.run.price_call import price
from dro_xva.run.price_table import PriceTable
from dro_xva.run.whole_run import RunSet, read_run
from dro_xva.stored.book import read_book
from dro_xva.stored.worst_cases import SavedWorstCase, read_worst_cases, write_worst_case
from formulations.errors import (
    AccuracyWarning,
    CalibrationError,
    DroXvaError,
    InputError,
    InputWarning,
    NotAttainedError,
    NotReachedError,
    SolverError,
)
from formulations.methods import ConeProgram, TransportLP
from formulations.model.constraints import Expectation
from formulations.model.costs import (
    L1,
    ChangedIndicators,
    ClosedFormShift,
    ConvexShift,
    Frozen,
    Huber,
    Mahalanobis,
    MoveMatrix,
    Power,
    Squared,
    TransportCost,
    YearsApart,
)
from formulations.model.payoffs import Payoff
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.result import RobustResult
from formulations.model.scenarios import CreditScenarios, FundingScenarios
from formulations.model.worst_case import WorstCase

__all__ = [
    "L1",
    "AccuracyWarning",
    "Attribution",
    "CalibrationError",
    "Challenger",
    "ChangedIndicators",
    "ClosedFormShift",
    "ConeProgram",
    "ConvexShift",
    "CreditScenarios",
    "Cube",
    "Curves",
    "DroXvaError",
    "Expectation",
    "Exposure",
    "FileError",
    "Frozen",
    "FundingScenarios",
    "Huber",
    "InputError",
    "InputWarning",
    "Mahalanobis",
    "Matching",
    "MonteCarloError",
    "MoveMatrix",
    "NotAttainedError",
    "NotReachedError",
    "Payoff",
    "PiecewiseLinear",
    "Power",
    "PriceTable",
    "ReadOptions",
    "Reserve",
    "RobustResult",
    "RunSet",
    "SavedWorstCase",
    "SolverError",
    "Squared",
    "TransportCost",
    "TransportLP",
    "WorstCase",
    "YearsApart",
    "attribute_add_on",
    "build_scenarios",
    "calibrate_radius",
    "calibrate_scale",
    "cds_quotes",
    "default_probability_band",
    "exposure_band",
    "exposure_profiles",
    "model_reserve",
    "monte_carlo_error",
    "price",
    "read_book",
    "read_cubes",
    "read_curves",
    "read_run",
    "read_worst_cases",
    "robust_sweep",
    "robust_xva",
    "smallest_radius",
    "to_frame",
    "with_margin",
    "write_cubes",
    "write_curves",
    "write_worst_case",
]
