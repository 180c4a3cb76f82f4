"""A run over a book: split the files, hand out the netting sets, and save what comes back."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic

from dro_xva.files.atomic import DRAFTS, make_folder
from dro_xva.files.errors import FileError
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.split import Split, split_file
from dro_xva.run.book.jobs import Job, ResultT
from dro_xva.run.book.runners import Runner
from dro_xva.run.book.tasks import Done, Task, run_task
from dro_xva.run.loading import Inputs, name_for_unnamed, require_same_sets
from dro_xva.stored.book import file_stem
from formulations.errors import DroXvaError, InputError

_SCRATCH = ".scratch-"


@dataclass(frozen=True)
class Failure:
    """`name` is a netting set's, or a file's if none of its netting sets could be read."""

    name: str
    cause: str
    bad_input: bool


@dataclass
class Book(Generic[ResultT]):
    """`inputs` holds all but the cubes. `certificates` and `worst_cases` are folders."""

    cubes: Sequence[Path]
    inputs: Inputs
    job: Job[ResultT]
    folder: Path
    certificates: Path | None = None
    worst_cases: Path | None = None
    priced: list[ResultT] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    skipped: int = 0

    @property
    def _shared(self) -> list[Path]:
        """The files that every netting set needs."""
        inputs = self.inputs
        return [*filter(None, (inputs.curves, inputs.second_cube)), *inputs.challengers.values()]

    @property
    def _files(self) -> list[Path]:
        return [*self._shared, *self.cubes]

    def _result_path(self, name: str) -> Path:
        return self.folder / self.job.folder / f"{file_stem(name)}.json"

    def _output_stem(self, name: str) -> str:
        return self.job.prefix + file_stem(name)

    @contextmanager
    def opened(self) -> Iterator[Path]:
        """A scratch folder. What this run or a killed one leaves half done goes when it ends."""
        outputs = filter(None, (self.certificates, self.worst_cases))
        folders = [self.folder / self.job.folder, *outputs]
        for folder in folders:
            make_folder(folder)
        with _locked(self.folder):
            try:
                yield Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=self.folder)).resolve()
            finally:
                for scratch in self.folder.glob(f"{_SCRATCH}*"):
                    shutil.rmtree(scratch, ignore_errors=True)
                for draft in (draft for folder in folders for draft in folder.glob(DRAFTS)):
                    draft.unlink(missing_ok=True)

    def plan(self, runner: Runner, scratch: Path) -> list[Task]:
        inputs = self.inputs
        jobs = [
            (
                path,
                path.absolute(),
                inputs.options,
                scratch / str(place),
                place == 0 and path == inputs.curves,
            )
            for place, path in enumerate(dict.fromkeys(self._files))
        ]
        splits = {job[0]: split for job, split in runner(_split, jobs)}
        for shared in self._shared:
            if isinstance(splits[shared], BaseException):
                raise splits[shared]
        homes: dict[str, list[Path]] = {}
        for path in dict.fromkeys(self.cubes):
            if isinstance(split := splits[path], BaseException):
                self._fail(str(path), split)
                continue
            alone = len(self.cubes) == 1
            with_curves = list(splits[inputs.curves].parts) if inputs.curves and alone else []
            for name in split.parts or [
                name_for_unnamed(path, inputs.netting_sets if alone else (), with_curves)
            ]:
                homes.setdefault(name, []).append(path)
        ours = [name for name in inputs.netting_sets or sorted(homes) if name in homes]
        some = bool(inputs.netting_sets or self.failures)
        for path in inputs.challengers.values():
            require_same_sets(path, splits[path].parts or [""], dict.fromkeys(ours), some)
        tasks = []
        for name in dict.fromkeys(inputs.netting_sets or sorted(homes)):
            try:
                tasks.append(self._task(name, homes.get(name, []), splits))
            except InputError as error:
                self._fail(name, error)
        return tasks

    def _task(self, name: str, homes: list[Path], splits: dict[Path, Split]) -> Task:
        if len(homes) != 1:
            where = f"in {' and in '.join(map(str, homes))}" if homes else "in none of the cubes"
            raise InputError(f"the netting set {name!r} is {where}")

        def own_part(path: Path | None) -> Any:
            if path is None or not (parts := splits[path].parts):
                return path and path.absolute()
            if name not in parts and EVERY_SET not in parts:
                raise FileError(path, f"there is no netting set {name!r}")
            return parts.get(name) or parts[EVERY_SET]

        def output(folder: Path | None, suffix: str) -> Path | None:
            return folder and folder.absolute() / f"{self._output_stem(name)}{suffix}"

        runs = self.inputs.challengers
        paths = (homes[0], self.inputs.curves, self.inputs.second_cube, *runs.values())
        cube, curves, second, *others = map(own_part, paths)
        try:
            fingerprint, saved = self.job.read(self._result_path(name))
            known = fingerprint if saved.netting_set == name else None
        except FileError:  # absent or damaged, so it is done again
            known = None
        return Task(
            name,
            replace(
                self.inputs,
                cube=cube,
                curves=curves,
                second_cube=second,
                netting_sets=(name,),
                challengers=dict(zip(runs, others, strict=True)),
            ),
            self.job,
            {run: splits[path].shape for run, path in ((None, homes[0]), *runs.items())},
            tuple(line for path in paths if path for line in splits[path].notes),
            known,
            output(self.certificates, ".json"),
            output(self.worst_cases, ".parquet"),
        )

    def price(self, runner: Runner, tasks: list[Task], on_done: Callable[[str], None]) -> None:
        for task, done in runner(run_task, tasks):
            if isinstance(done, Done):
                self._keep(task, done)
            else:
                self._fail(task.name, done)
            on_done(task.name)
        places = {task.name: place for place, task in enumerate(tasks)}
        self.priced.sort(key=lambda each: places[each.netting_set])
        self.failures.sort(key=lambda failure: failure.name)

    def _keep(self, task: Task, done: Done) -> None:
        path = self._result_path(task.name)
        self.skipped += done.result is None
        priced: Any = done.result or self.job.read(path)[1]
        noted = replace(priced, notes=tuple(map(self._as_given, done.notes)))
        if done.result or noted.notes != priced.notes:
            self.job.write(path, done.fingerprint, noted)
        if done.result and task.certificate:  # an earlier certificate's arrays
            text = task.certificate.read_text(encoding="utf-8")
            for companion in task.certificate.parent.glob(f"{task.certificate.stem}.*.npz"):
                if companion.name not in text:
                    companion.unlink()
        self.priced.append(noted)

    def _fail(self, name: str, error: BaseException) -> None:
        """A result from other inputs must not stand for this netting set any longer."""
        self._result_path(name).unlink(missing_ok=True)
        for folder in filter(None, (self.certificates, self.worst_cases)):
            for stale in folder.glob(f"{self._output_stem(name)}.*"):
                stale.unlink()
        cause = str(error) if isinstance(error, DroXvaError) else repr(error)
        self.failures.append(Failure(name, self._as_given(cause), isinstance(error, InputError)))

    def _as_given(self, message: str) -> str:
        """Workers need whole paths, but users know their own."""
        for path in self._files:
            if message.startswith(whole := str(path.absolute())):
                return str(path) + message.removeprefix(whole)
        return message


def _split(job: tuple[Path, Path, ReadOptions, Path, bool]) -> Split:
    return split_file(*job[1:])


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two runs in one folder would clear each other's scratch files."""
    try:
        import fcntl
    except ImportError:  # Windows
        yield
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FileError(folder, "another run is writing to this folder") from None
        except OSError:  # a network file system may have no locks
            pass
        yield
    finally:
        os.close(handle)
