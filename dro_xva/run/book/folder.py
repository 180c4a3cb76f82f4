"""The files of a book. Workers write only to scratch folders; this alone changes finished work."""

import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic

import polars as pl

from dro_xva.files.atomic import DRAFTS, make_folder, passing
from dro_xva.files.errors import FileError, writing_to
from dro_xva.run.book.jobs import Job, PriceJob, ReserveJob, ResultT
from dro_xva.run.book.locking import locked
from dro_xva.stored.document import companion_of
from dro_xva.stored.results import file_stem
from formulations.model.measures import NAMED

SCRATCH, CERTIFICATE, WORST_CASE = ".scratch-", ".json", ".parquet"
COMPACT_WORST_CASE = "-worst.json"  # not a certificate's name, as the two may share a folder
_OTHER_FORM = {WORST_CASE: COMPACT_WORST_CASE, COMPACT_WORST_CASE: WORST_CASE}
_EARLIER, _FAILED = "earlier", ".failed"
DAMAGED = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


@dataclass
class BookFolder(Generic[ResultT]):
    """`outputs` are the folders of certificates and of worst cases, by their files' suffix."""

    root: Path
    job: Job[ResultT]
    outputs: Mapping[str, Path]
    _run: str = field(default_factory=lambda: uuid.uuid4().hex[:8])

    def scratch(self, folder: Path) -> Path:
        """Each folder has its own, since a rename works only within one file system."""
        return folder.absolute() / f"{self._scratch_prefix}{self._run}"

    @property
    def _scratch_prefix(self) -> str:
        """Another book may be writing its certificates to the same folder."""
        return f"{SCRATCH}{file_stem(os.path.realpath(self.root))[:8]}-"

    def output(self, name: str, suffix: str) -> Path:
        return self.outputs[suffix].absolute() / f"{self.job.prefix}{file_stem(name)}{suffix}"

    def _result(self, name: str) -> Path:
        return self.root / self.job.folder / f"{file_stem(name)}.json"

    def _latest(self, name: str) -> Path:
        path = self._result(name)
        return path if path.exists() else path.with_suffix(_FAILED)

    @contextmanager
    def opened(self) -> Iterator[None]:
        """What this run or a killed one leaves half done goes when it ends."""
        taken = [os.path.realpath(self.root / job.folder) for job in (PriceJob, ReserveJob)]
        for folder in self.outputs.values():
            if os.path.realpath(folder) in taken:
                raise FileError(folder, "cannot be written: the book keeps its results there")
        folders = [self.root / self.job.folder, *self.outputs.values()]
        places = {up for each in folders for up in (each.absolute(), *each.absolute().parents)}
        new = sorted((place for place in places if not os.path.exists(place)), reverse=True)
        make_folder(self.root)
        with _removed_on_failure(new), locked(self.root):
            try:
                self._clear()
                for folder in folders:
                    make_folder(folder)
                for folder in (self.root, *self.outputs.values()):
                    with writing_to(folder):
                        passing(self.scratch(folder)).mkdir(exist_ok=True)
                yield
            finally:
                self._clear()

    def _clear(self) -> None:
        scratches = set(self.root.glob(f"{SCRATCH}*"))
        for folder in self.outputs.values():
            scratches.update(folder.glob(f"{self._scratch_prefix}*"))
        for scratch in scratches:
            with suppress(OSError):  # from under a cluster's workers, which may still be writing
                scratch = scratch.rename(f"{scratch}~")
            shutil.rmtree(scratch, ignore_errors=True)
        for folder in (self.root / self.job.folder, *self.outputs.values()):
            for draft in folder.glob(DRAFTS):
                with suppress(OSError):
                    draft.unlink()

    def saved(self, name: str) -> tuple[str, ResultT] | None:
        """The last finished result with its fingerprint, also if a later run failed."""
        try:
            fingerprint, result = self.job.read(self._latest(name))
        except FileError:  # absent or damaged, so it is done again
            return None
        return (fingerprint, result) if result.netting_set == name else None

    def sets_from(self, cubes: Collection[Path]) -> Iterator[tuple[str, bool]]:
        """The netting sets whose results may have come from these files, and whether they did.

        A result of release 0.1.0 names its cube only if it has a note on it.
        """
        wanted = [os.path.abspath(cube) for cube in cubes]
        labels = tuple(f"{it}{end}" for it in (*cubes, *wanted) for end in (": ", ", line "))
        for path in (self.root / self.job.folder).glob("*.json") if cubes else ():
            with suppress(*DAMAGED):
                content = json.loads(path.read_bytes())
                name = str(content["netting_set"])
                if not content.get("cube"):
                    yield name, any(note.startswith(labels) for note in content["notes"])
                elif content["cube"] in wanted:
                    yield name, True

    def set_aside(self, name: str) -> None:
        """A result from other inputs must not stand for this netting set any longer."""
        with writing_to(path := self._result(name)):
            if path.exists():
                path.replace(path.with_suffix(_FAILED))

    def confirm(self, fingerprint: str, result: ResultT, cube: Path) -> None:
        """Save a result that still holds, if it was set aside or its file or notes have changed."""
        with suppress(*DAMAGED):
            content = json.loads(self._result(result.netting_set).read_bytes())
            if (content["notes"], content["cube"]) == (list(result.notes), os.path.abspath(cube)):
                return
        self._write(fingerprint, result, cube)

    def _write(self, fingerprint: str, result: ResultT, cube: Path) -> None:
        path = self._result(result.netting_set)
        self.job.write(path, fingerprint, result, os.path.abspath(cube))
        with writing_to(path):
            path.with_suffix(_FAILED).unlink(missing_ok=True)

    def keep(
        self, fingerprint: str, result: ResultT, cube: Path, made: Mapping[str, Path]
    ) -> set[str]:
        """Put a new result, and the outputs that were `made` with it, in the place of the last.

        What needs room comes first, so that a full disk leaves the last ones as they were.
        Returns the measures that went to `earlier/`.
        """
        moved: set[str] = set()
        name, measures = result.netting_set, {row.measure for row in result.rows}
        path, draft = self._result(name), self.scratch(self.root) / "result.json"
        self.job.write(draft, fingerprint, result, os.path.abspath(cube))
        if last := self.saved(name):
            older: Any = last[1]
            for measure in {row.measure for row in older.rows} - measures:
                moved.add(measure)
                rows = tuple(row for row in older.rows if row.measure == measure)
                make_folder(folder := self.root / _EARLIER / measure / self.job.folder)
                self.job.write(folder / path.name, last[0], replace(older, rows=rows), None)
        targets = {file: self.output(name, suffix) for suffix, file in made.items()}
        other_forms = [
            self.output(name, suffix).with_name(file_stem(name) + _OTHER_FORM[suffix])
            for suffix in made.keys() & _OTHER_FORM
        ]
        replaced = [*targets.values(), *other_forms]
        for target in replaced:
            for measure in _measures_in(target) - measures:
                moved.add(measure)
                make_folder(folder := target.parent / _EARLIER / measure)
                _move(_copy(target, self.scratch(target.parent)), folder / target.name)
        for file, target in targets.items():
            _move(file, target)
        for target in other_forms:
            with writing_to(target):
                for stale in reversed(_files_of(target)):
                    stale.unlink()
        with writing_to(path):
            if path.parent.stat().st_dev == draft.stat().st_dev:
                draft.replace(path)
                path.with_suffix(_FAILED).unlink(missing_ok=True)
            else:  # a link to another disk
                self._write(fingerprint, result, cube)
            for measure in measures:
                (self.root / _EARLIER / measure / self.job.folder / path.name).unlink(True)
                for target in replaced:
                    for stale in _files_of(target.parent / _EARLIER / measure / target.name):
                        stale.unlink()
        return moved


@contextmanager
def _removed_on_failure(folders: list[Path]) -> Iterator[None]:
    try:
        yield
    except BaseException:
        for folder in folders:
            with suppress(OSError):  # it holds finished work
                folder.rmdir()
        raise


def _files_of(output: Path) -> list[Path]:
    """Those that exist of an output's companion and the output itself, in that order."""
    files = [output]
    if output.suffix != WORST_CASE:
        with suppress(*DAMAGED):
            if (companion := companion_of(output)) and companion.match(f"{output.stem}.*.npz"):
                files.insert(0, companion)
    return list(filter(Path.is_file, files))


def _measures_in(output: Path) -> set[str]:
    """The file says, since a run between its own and this one may have saved no such output."""
    with suppress(*DAMAGED, pl.exceptions.PolarsError):
        if output.suffix == WORST_CASE:
            found = pl.scan_parquet(output, glob=False).select("measure").unique().collect()
            return set(found["measure"]) & set(NAMED)
        content = json.loads(output.read_bytes())
        entries = content.get("claims") or content.get("worst_cases") or content["reserves"]
        return {each["measure"] for each in entries} & {*NAMED}
    return set()


def _copy(output: Path, scratch: Path) -> Path:
    with writing_to(output.parent):
        (folder := scratch / uuid.uuid4().hex).mkdir()
        for file in _files_of(output):
            try:
                os.link(file, folder / file.name)
            except OSError:
                shutil.copyfile(file, folder / file.name)
    return folder / output.name


def _move(output: Path, target: Path) -> None:
    """At every moment `target` is a whole output, with its companion."""
    with writing_to(target):
        older, new = _files_of(target), _files_of(output)
        for file in new[:-1]:
            file.replace(target.with_name(file.name))
        if target.exists():
            shutil.copymode(target, output)
        output.replace(target)
        for file in older:
            if file.name not in [each.name for each in new]:
                file.unlink()
