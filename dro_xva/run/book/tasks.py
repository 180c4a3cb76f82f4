"""One netting set's work, as it runs in a worker."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dro_xva import __version__
from dro_xva.files.errors import FileError
from dro_xva.files.tables.opening import label_of
from dro_xva.run.book.jobs import Job, Result
from dro_xva.run.loading import Inputs, NettingSet, load_netting_sets
from formulations.arrays import blocks
from formulations.errors import InputError


@dataclass(frozen=True)
class Task:
    """`known` is the fingerprint of the result that is saved already, if there is one.

    `shapes` are the paths and dates that a file's other netting sets have: a challenger's under its
    name, and the cube's under None.
    """

    name: str
    inputs: Inputs
    job: Job[Any]
    shapes: Mapping[str | None, tuple[int, int] | None]
    notes: tuple[str, ...]
    known: str | None
    certificate: Path | None
    worst_case: Path | None
    release: str = __version__


class Done(NamedTuple):
    """`result` is None if the saved result still holds."""

    fingerprint: str
    result: Result | None
    notes: tuple[str, ...]


def run_task(task: Task) -> Done:
    if task.release != __version__:
        raise InputError(f"a worker has dro-xva {__version__}, but this run has {task.release}")
    (loaded,) = load_netting_sets(task.inputs, task.job.measures)
    for run, cube in ((None, loaded.cube), *loaded.challengers):
        paths, dates = cube.values.shape
        if task.shapes[run] not in (None, shape := (paths, dates + loaded.dropped_dates)):
            raise FileError(
                label_of(task.inputs.cube if run is None else task.inputs.challengers[run]),
                f"{task.name!r} has {shape} paths and dates, but the file's other netting sets "
                f"have {task.shapes[run]}: rows are missing, or the file is cut short",
            )
    fingerprint, notes = (
        _fingerprint(task, loaded),
        tuple(dict.fromkeys((*task.notes, *loaded.notes))),
    )
    if fingerprint == task.known and all(
        map(Path.exists, filter(None, (task.certificate, task.worst_case)))
    ):
        return Done(fingerprint, None, notes)
    return Done(fingerprint, task.job.work(loaded, task.certificate, task.worst_case), notes)


def _fingerprint(task: Task, loaded: NettingSet) -> str:
    """Of all that the numbers depend on, and not of how a file is named, ordered or spelled."""
    outputs = (task.certificate is None, task.worst_case is None)
    facts = (__version__, task.name, task.job.identity(loaded), outputs, loaded.cube.last_date)
    digest = hashlib.sha256(repr(facts).encode())
    parts = list(vars(loaded.curves).values())
    for cube in filter(None, (loaded.cube, loaded.second_cube, *dict(loaded.challengers).values())):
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
