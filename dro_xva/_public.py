"""The names that `dro_xva` exports, and that later releases keep."""

from dro_xva.calibration import Matching, calibrate_radius, calibrate_scale
from dro_xva.cube import Cube
from dro_xva.curves import Curves
from dro_xva.files import FileError, read_cubes, read_curves, write_cubes, write_curves
from dro_xva.reference import build_scenarios
from dro_xva.robust import robust_sweep, robust_xva
from formulations.costs import TransportCost
from formulations.errors import CalibrationError, DroXvaError, InputError, SolverError
from formulations.result import RobustResult
from formulations.scenarios import CreditScenarios, FundingScenarios
from formulations.worst_case import WorstCase

__all__ = [
    "CalibrationError",
    "CreditScenarios",
    "Cube",
    "Curves",
    "DroXvaError",
    "FileError",
    "FundingScenarios",
    "InputError",
    "Matching",
    "RobustResult",
    "SolverError",
    "TransportCost",
    "WorstCase",
    "build_scenarios",
    "calibrate_radius",
    "calibrate_scale",
    "read_cubes",
    "read_curves",
    "robust_sweep",
    "robust_xva",
    "write_cubes",
    "write_curves",
]
