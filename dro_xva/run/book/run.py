"""A run over a book: split the files, hand out the netting sets, and save what comes back."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, Generic

from dro_xva.files.errors import FileError, MachineError, NeedsTodayError, no_room
from dro_xva.files.names import Fallback, Names
from dro_xva.files.notes import collecting_notes, note
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.split import Split, joined, split_file
from dro_xva.run.book.folder import CERTIFICATE, COMPACT_WORST_CASE, SCRATCH, WORST_CASE, BookFolder
from dro_xva.run.book.jobs import Job, ResultT
from dro_xva.run.book.relay import relayed
from dro_xva.run.book.runners import OtherReleaseError, Runner
from dro_xva.run.book.tasks import Done, Task, run_task
from dro_xva.run.cube_curves import MissingCurvesError
from dro_xva.run.loading import MISFIT, Inputs, name_for_unnamed, require_same_sets
from dro_xva.run.locating import Located, locate
from formulations.errors import DroXvaError, InputError

_OF_MEMORY = re.compile("not enough memory|of memory, and")
_PARTICULARS = re.compile(r"'[^']*'|-?\d[\d.,]*")  # names, cells and numbers


@dataclass(frozen=True)
class Failure:
    """`name` is a netting set's, or a file's if none of its netting sets could be read."""

    name: str
    cause: str
    bad_input: bool


@dataclass
class Book(Generic[ResultT]):
    """`inputs` holds all but the cubes. `certificates` and `worst_cases` are folders.

    `moved` counts, by measure, the netting sets whose last work went to `earlier/`. `untraced`
    are those whose saved results name no cube, and may be from one that cannot be read now.
    """

    cubes: Sequence[Path]
    inputs: Inputs
    job: Job[ResultT]
    folder: Path
    certificates: Path | None = None
    worst_cases: Path | None = None
    compact: bool = False
    priced: list[ResultT] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    skipped: int = 0
    moved: Counter[str] = field(default_factory=Counter)
    untraced: list[str] = field(default_factory=list)
    _homes: dict[str, list[Path]] = field(default_factory=dict)
    _located: dict[Path, Located] = field(default_factory=dict)
    _notes: dict[Path, list[str]] = field(default_factory=dict)
    _outdated: list[str] = field(default_factory=list)
    _names: Names = field(default_factory=Names)
    _spellings: dict[Path, dict[str, list[str]]] = field(default_factory=dict)

    @property
    def _shared(self) -> list[Path]:
        """The files that every netting set needs."""
        inputs = self.inputs
        files = (
            inputs.curves,
            inputs.second_cube,
            inputs.initial_margin,
            inputs.capital,
            inputs.trades,
        )
        return [*filter(None, files), *inputs.challengers.values(), *self._held_by_challengers]

    @property
    def _held_by_challengers(self) -> list[Path]:
        return [*self.inputs.challenger_margins.values(), *self.inputs.challenger_capitals.values()]

    @property
    def _files(self) -> list[Path]:
        return [*self._shared, *self.cubes]

    @cached_property
    def _store(self) -> BookFolder[ResultT]:
        form = COMPACT_WORST_CASE if self.compact else WORST_CASE
        outputs = {CERTIFICATE: self.certificates, form: self.worst_cases}
        return BookFolder(self.folder, self.job, {key: it for key, it in outputs.items() if it})

    def opened(self) -> AbstractContextManager[None]:
        return self._store.opened()

    def plan(self, runner: Runner) -> list[Task]:
        """This changes no result."""
        inputs = self.inputs
        splits = self._split_all(runner)
        unread = [path for path in self._files if isinstance(splits[path], BaseException)]
        for path in self._files:
            if path in unread and (path in self._shared or set(unread) >= set(self.cubes)):
                raise self._named(splits[path])
        homes = self._homes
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
        names = self._names = Names(homes)
        asked = list(dict.fromkeys(map(names.meant, inputs.netting_sets or sorted(homes))))
        ours = dict.fromkeys(name for name in asked if name in homes)
        some = bool(inputs.netting_sets or self.failures)
        for path in inputs.challengers.values():
            require_same_sets(path, names.renamed(splits[path].parts) or [""], ours, some)
        for path in filter(
            None, (inputs.initial_margin, inputs.capital, *self._held_by_challengers)
        ):
            require_same_sets(path, names.renamed(splits[path].parts) or [""], ours, some, MISFIT)
        for name, surely in sorted(self._store.sets_from(unread)):
            if name not in homes and not inputs.netting_sets:
                (self._outdated if surely else self.untraced).append(name)
        tasks, fallback = [], Fallback(names, splits[inputs.curves].parts if inputs.curves else ())
        for name in asked:
            try:
                tasks.append(self._task(name, homes.get(name, []), splits, fallback))
            except InputError as error:
                self._fail(name, error)
                self._outdated.append(name)
        return tasks

    def _split_all(self, runner: Runner) -> dict[Path, Any]:
        """The split of each file, or its error. A folder has its cube's, or any file's error."""
        inputs, scratch = self.inputs, self._store.scratch(self.folder)
        splits: dict[Path, Any] = {}
        files = {path: [path] for path in self._files}
        for path in dict.fromkeys(
            [*self.cubes, *filter(None, [inputs.second_cube]), *inputs.challengers.values()]
        ):
            ours = path in self.cubes
            try:
                with collecting_notes() as notes:
                    found = locate(
                        path.absolute(), inputs.folder_options if ours else inputs.other_options
                    )
            except InputError as error:
                splits[path], files[path] = error, []
                continue
            if not (ours and inputs.by_trade and inputs.trades is None):
                found = replace(found, raw_cube=None)
            if inputs.initial_margin and path not in self._shared:
                found = replace(found, margin=None)
            self._located[path], self._notes[path] = found, notes if ours else []
            if found.run:
                files[path] = [*filter(None, (found.cube, found.margin, found.raw_cube))]
        jobs = [
            (path, path.absolute(), inputs.options, scratch, path == inputs.curves)
            for path in dict.fromkeys(file for own in files.values() for file in own)
        ]
        for job, split in relayed(runner, _split, jobs, _file_of, "reading the files", scratch):
            _stop_if_no_sets_fault(split)
            splits[job[0]] = split
        for path, own in files.items():
            if own:
                errors = [splits[it] for it in own if isinstance(splits[it], BaseException)]
                splits[path] = errors[0] if errors else splits[own[0]]
        for path in self.cubes:
            if isinstance(splits[path], Split) and splits[path].parts:
                self._located[path] = self._located[path].named_as(Names(splits[path].parts))
                self._notes[path] += self._located[path].absent_from(splits[path].parts)
        return splits

    def _task(
        self, name: str, homes: list[Path], splits: dict[Path, Split], fallback: Fallback
    ) -> Task:
        if len(homes) != 1:
            where = f"in {' and in '.join(map(str, homes))}" if homes else "in none of the cubes"
            raise InputError(f"the netting set {name!r} is {where}")
        inputs, runs, names = self.inputs, self.inputs.challengers, self._names
        notes = list(self._notes[homes[0]])

        def spelled_in(path: Path) -> list[str]:
            """Curves may mix spellings. Any other file is a cube, and so tells them apart."""
            if path not in self._spellings:
                self._spellings[path] = names.spellings(splits[path].parts)
            own = self._spellings[path].get(name, [])
            return own if len(own) == 1 or path == inputs.curves else [name] * (name in own)

        def own_part(path: Path | None) -> Any:
            if path is None:
                return None
            notes.extend(splits[path].notes)
            if not (parts := splits[path].parts):
                return path.absolute()
            for spelled in (own := spelled_in(path)):
                if spelled in splits[path].refused:
                    raise splits[path].refused[spelled]
            if own:
                return joined([parts[spelled] for spelled in own])
            if EVERY_SET not in parts:
                raise FileError(path, f"there is no netting set {name!r}")
            if path == inputs.curves and (said := fallback.said_of(name)):
                with collecting_notes() as lines:
                    note(path, said, name)
                notes.extend(map(str, lines))
            return parts[EVERY_SET]

        def own_parts(path: Path) -> Located:
            theirs = next(iter(spelled_in(path)), name)
            found = self._located[path].only(theirs)
            if not (ore := found.set_named(theirs)):
                return replace(found, cube=own_part(path))
            held = found.margin and (
                ore.margin_sides != "none" or theirs in splits[found.margin].parts
            )
            margin = found.margin if held and ore.flat_margin is None else None
            cube, margin, raw_cube = map(own_part, (found.cube, margin, found.raw_cube))
            return replace(found, cube=cube, margin=margin, raw_cube=raw_cube)

        flagged = inputs.options.counterparty_columns
        own = replace(
            inputs,
            cube=own_parts(homes[0]),
            curves=own_part(inputs.curves),
            second_cube=inputs.second_cube and own_parts(inputs.second_cube),
            netting_sets=(name,),
            in_book=tuple(it for spelled in (name, *flagged) for it in names.alike(spelled)),
            challengers={run: own_parts(path) for run, path in runs.items()},
            initial_margin=own_part(inputs.initial_margin),
            capital=own_part(inputs.capital),
            trades=own_part(inputs.trades),
            challenger_margins={run: own_part(it) for run, it in inputs.challenger_margins.items()},
            challenger_capitals={
                run: own_part(it) for run, it in inputs.challenger_capitals.items()
            },
        )
        store = self._store
        saved = store.saved(name)
        return Task(
            name,
            own,
            self.job,
            {run: splits[path].shape for run, path in ((None, homes[0]), *runs.items())},
            tuple(notes),
            saved[0] if saved else None,
            {
                suffix: (store.output(name, suffix), store.scratch(folder))
                for suffix, folder in store.outputs.items()
            },
        )

    def price(self, runner: Runner, tasks: list[Task]) -> None:
        """Until one netting set succeeds, the fault may be the whole run's: nothing is changed."""
        errors, scratch = {}, self._store.scratch(self.folder)
        named = attrgetter("name")
        for task, done in relayed(runner, run_task, tasks, named, "netting sets", scratch):
            if isinstance(done, Done):
                self._keep(task, done)
            else:
                _stop_if_no_sets_fault(done)
                self._fail(task.name, done)
                self._outdated.append(task.name)
                errors[task.name] = done
            if self.priced:
                self._set_aside()
        if not self.priced:
            self._stop_if_all_share_a_fault(errors)
            if tasks and all(_is_unread(task, errors[task.name]) for task in tasks):
                raise self._named(errors[tasks[0].name])
        self._set_aside()
        places = {task.name: place for place, task in enumerate(tasks)}
        self.priced.sort(key=lambda each: places[each.netting_set])
        self.failures.sort(key=lambda failure: failure.name)

    def _keep(self, task: Task, done: Done) -> None:
        store, cube = self._store, self._homes[task.name][0]
        result: Any = done.result or (store.saved(task.name) or (None, None))[1]
        if result is None:
            raise FileError(self.folder, f"the result of {task.name!r} was changed during the run")
        result = replace(result, notes=tuple(map(self._as_given, done.notes)))
        if done.result:
            self.moved.update(store.keep(done.fingerprint, result, cube, done.made))
        else:
            store.confirm(done.fingerprint, result, cube)
            self.skipped += 1
        self.priced.append(result)

    def _set_aside(self) -> None:
        while self._outdated:
            self._store.set_aside(self._outdated.pop())

    def _fail(self, name: str, error: BaseException) -> None:
        error = no_room(error) or error
        cause = str(error) if isinstance(error, DroXvaError) else repr(error)
        self.failures.append(Failure(name, self._as_given(cause), isinstance(error, InputError)))

    def _stop_if_all_share_a_fault(self, errors: dict[str, BaseException]) -> None:
        """Of a run in which nothing succeeded: a flag is missing, or most fail in the same way."""
        shared = [str(path.absolute()) for path in self._shared if path not in self.cubes]
        causes = {
            name: _PARTICULARS.sub("", getattr(error, "cause", str(error)))
            for name, error in sorted(errors.items())
            if isinstance(error, InputError)
        }
        counts = Counter(causes.values())
        for name, cause in causes.items():
            error = errors[name]
            if (
                isinstance(error, MissingCurvesError | NeedsTodayError)
                or (isinstance(error, FileError) and error.path in shared)
                or counts[cause] > max(1, len(errors) / 2)
            ):
                raise self._named(error)

    def _named(self, error: BaseException) -> BaseException:
        return InputError(self._as_given(str(error))) if isinstance(error, FileError) else error

    def _as_given(self, message: str) -> str:
        """Workers need whole paths, but users know their own."""
        for path in self._files:
            if message.startswith(whole := str(path.absolute())):
                return str(path) + message.removeprefix(whole)
        return message


def _split(job: tuple[Path, Path, ReadOptions, Path, bool]) -> Split:
    return split_file(*job[1:])


def _file_of(job: tuple[Path, ...]) -> str:
    return str(job[0])


def _is_unread(task: Task, error: BaseException) -> bool:
    """A file that is not cut into parts is first read by its task."""
    cube = task.inputs.cube.cube
    return isinstance(cube, Path) and isinstance(error, FileError) and error.path == str(cube)


def _stop_if_no_sets_fault(outcome: object) -> None:
    """A full disk would fail all the rest. Memory may be short for this one piece only."""
    if isinstance(outcome, OtherReleaseError):
        raise outcome
    if isinstance(outcome, BaseException) and (error := no_room(outcome)):
        if _OF_MEMORY.search(getattr(error, "cause", str(error))):
            return
        if isinstance(error, FileError):  # the user knows the folder, but not its scratch files
            raise MachineError(error.path.partition(os.sep + SCRATCH)[0], error.cause)
        raise error
