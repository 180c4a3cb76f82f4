"""One netting set's work, as it runs in a worker."""

import hashlib
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dro_xva import __version__
from dro_xva.files.errors import FileError, blaming, writing_to
from dro_xva.files.tables.delimited import Part
from dro_xva.inputs.curves import DISCOUNTS, quoted
from dro_xva.inputs.maturity import amounts_of
from dro_xva.run.book.folder import CERTIFICATE, COMPACT_WORST_CASE, DAMAGED, WORST_CASE
from dro_xva.run.book.jobs import Job, Result
from dro_xva.run.book.runners import OtherReleaseError
from dro_xva.run.loading import Inputs, NettingSet, load_netting_sets
from dro_xva.stored.document import companion_of
from formulations.arrays import blocks


@dataclass(frozen=True)
class Task:
    """`known` is the fingerprint of the result that is saved already, if there is one.

    `shapes` are the paths and dates that a file's other netting sets have: a challenger's under its
    name, and the cube's under None. `outputs` has, by suffix, each file that is asked for and the
    scratch folder to make it in. A task changes nothing else, so it can run twice, even at once.
    """

    name: str
    inputs: Inputs
    job: Job[Any]
    shapes: Mapping[str | None, tuple[int, int] | None]
    notes: tuple[str, ...]
    known: str | None
    outputs: Mapping[str, tuple[Path, Path]]
    release: str = __version__


class Done(NamedTuple):
    """`result` is None if the saved result still holds."""

    fingerprint: str
    result: Result | None
    notes: tuple[str, ...]
    made: Mapping[str, Path]


def run_task(task: Task) -> Done:
    if task.release != __version__:
        raise OtherReleaseError(__version__, task.release)
    (loaded,) = load_netting_sets(task.inputs, task.job.measures)
    for run, cube in ((None, loaded.cube), *loaded.challengers):
        paths, dates = cube.values.shape
        if task.shapes[run] not in (None, shape := (paths, dates + loaded.dropped_dates)):
            raise FileError(
                (task.inputs.cube if run is None else task.inputs.challengers[run]).label,
                f"{task.name!r} has {shape} paths and dates, but the file's other netting sets "
                f"have {task.shapes[run]}: rows are missing, or the file is cut short",
            )
    inputs, notes = _fingerprint(task, loaded), tuple(dict.fromkeys((*task.notes, *loaded.notes)))
    saved = {suffix: file for suffix, (file, _) in task.outputs.items()}
    if task.known and task.known == _with_outputs(inputs, saved):
        return Done(task.known, None, notes, {})
    made = {}
    for suffix, (file, scratch) in task.outputs.items():
        with writing_to(file.parent):
            (own := scratch / uuid.uuid4().hex).mkdir()
        made[suffix] = own / file.name
    worst_case = made.get(WORST_CASE) or made.get(COMPACT_WORST_CASE)
    result = task.job.work(loaded, made.get(CERTIFICATE), worst_case)
    return Done(_with_outputs(inputs, made) or "", result, notes, made)


def _with_outputs(fingerprint: str, outputs: Mapping[str, Path]) -> str | None:
    """Binds a result to its own outputs: those that are there may be another run's, or damaged."""
    try:
        files = list(outputs.values())
        files += filter(None, (companion_of(it) for it in outputs.values() if it.suffix == ".json"))
        for path in files:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            fingerprint = hashlib.sha256((fingerprint + digest).encode()).hexdigest()
    except DAMAGED:
        return None
    return fingerprint


def _fingerprint(task: Task, loaded: NettingSet) -> str:
    """Of all that the numbers depend on, and not of how a file is named, ordered or spelled."""
    outputs = (CERTIFICATE not in task.outputs, WORST_CASE not in task.outputs)
    facts = (__version__, task.name, task.job.identity(loaded), outputs, loaded.cube.last_date)
    digest = hashlib.sha256(repr(facts).encode())
    parts = [getattr(loaded.curves, field.name) for field in fields(loaded.curves)]
    parts += [part for name in DISCOUNTS[1:] for part in quoted(loaded.curves, name) or ()]
    if trades := loaded.trades:
        place = trades.location
        with (
            blaming(path := place.rows if isinstance(place, Part) else place),
            open(path, "rb") as file,
        ):
            parts += [
                hashlib.file_digest(file, "sha256").hexdigest(),
                trades.flipped,
                trades.options,
            ]
    for cube in filter(None, (loaded.cube, loaded.second_cube, *dict(loaded.challengers).values())):
        parts += [
            *amounts_of(cube),
            *amounts_of(cube).values(),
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
