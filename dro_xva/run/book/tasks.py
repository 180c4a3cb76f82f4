"""One netting set's work, as it runs in a worker."""

import hashlib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dro_xva import __version__
from dro_xva.files.errors import FileError
from dro_xva.files.tables.opening import label_of
from dro_xva.run.loading import Inputs, NettingSet, load_netting_sets
from dro_xva.run.pricing import price_netting_set
from dro_xva.run.saving import saving
from dro_xva.run.settings import Settings
from dro_xva.stored.rows import PricedSet
from formulations.arrays import blocks
from formulations.errors import AccuracyWarning, InputError


@dataclass(frozen=True)
class Task:
    """`known` is the fingerprint of the result that is saved already, if there is one."""

    name: str
    inputs: Inputs
    settings: Settings
    shape: tuple[int, int] | None
    notes: tuple[str, ...]
    known: str | None
    certificate: Path | None
    worst_case: Path | None
    release: str = __version__


class Done(NamedTuple):
    """`priced` is None if the saved result still holds."""

    fingerprint: str
    priced: PricedSet | None
    notes: tuple[str, ...]


def run_task(task: Task) -> Done:
    if task.release != __version__:
        raise InputError(f"a worker has dro-xva {__version__}, but this run has {task.release}")
    (loaded,) = load_netting_sets(task.inputs, task.settings.measures)
    paths, dates = loaded.cube.values.shape
    if task.shape not in (None, shape := (paths, dates + loaded.dropped_dates)):
        raise FileError(
            label_of(task.inputs.cube),
            f"{task.name!r} has {shape} paths and dates, but the file's other netting sets have "
            f"{task.shape}: rows are missing, or the file is cut short",
        )
    fingerprint, notes = (
        _fingerprint(task, loaded),
        tuple(dict.fromkeys((*task.notes, *loaded.notes))),
    )
    if fingerprint == task.known and all(
        map(Path.exists, filter(None, (task.certificate, task.worst_case)))
    ):
        return Done(fingerprint, None, notes)
    warnings.simplefilter("ignore", AccuracyWarning)  # the rows hold the bounds, and the run tells
    with saving(task.certificate, task.worst_case) as listeners:
        priced = price_netting_set(loaded, task.settings, listeners=listeners)
    return Done(fingerprint, priced, notes)


def _fingerprint(task: Task, loaded: NettingSet) -> str:
    """Of all that the numbers depend on, and not of how a file is named, ordered or spelled."""
    outputs = (task.certificate is None, task.worst_case is None)
    digest = hashlib.sha256(
        repr((__version__, task.name, task.settings, outputs, loaded.cube.last_date)).encode()
    )
    parts = list(vars(loaded.curves).values())
    for cube in filter(None, (loaded.cube, loaded.second_cube)):
        parts += [
            cube.values,
            cube.times,
            cube.weights,
            *cube.default_times,
            *cube.default_times.values(),
        ]
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode())
            for rows in blocks(len(part), part[0].size):
                digest.update(np.ascontiguousarray(part[rows]).data)
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()
