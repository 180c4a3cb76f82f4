"""What a run does with each netting set, and where it keeps the result."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol, TypeVar

from dro_xva.run.loading import NettingSet
from dro_xva.run.pricing import measures_to_price, price_netting_set
from dro_xva.run.reconciling import reconciled_from
from dro_xva.run.reserving import ReserveSettings, certifying, reserve_netting_set, reserved_from
from dro_xva.run.saving import saving
from dro_xva.run.settings import Settings
from dro_xva.stored import book, reserve_results
from dro_xva.stored.reserve_rows import ReservedSet
from dro_xva.stored.rows import PricedSet
from formulations import progress
from formulations.errors import AccuracyWarning
from formulations.shared import ignoring

Result = PricedSet | ReservedSet
ResultT = TypeVar("ResultT", bound=Result)


class Job(Protocol[ResultT]):
    """Plain data that crosses processes.

    Results lie in its own `folder`, and the names of its other files start with its own `prefix`,
    so that one job never replaces another's.
    """

    folder: ClassVar[str]
    prefix: ClassVar[str]

    @property
    def measures(self) -> tuple[str, ...]:
        """Those that the curves must allow."""

    def identity(self, loaded: NettingSet) -> object:
        """Its `repr` holds all that a result depends on, but for the cubes' and curves' numbers."""

    def work(
        self, loaded: NettingSet, certificate: Path | None, worst_case: Path | None
    ) -> ResultT: ...

    def read(self, path: Path) -> tuple[str, ResultT]: ...

    def write(self, path: Path, fingerprint: str, result: ResultT, cube: str | None, /) -> None: ...


@dataclass(frozen=True)
class PriceJob:
    settings: Settings
    folder: ClassVar[str] = book.FOLDER
    prefix: ClassVar[str] = ""
    read, write = staticmethod(book.read_result), staticmethod(book.write_result)

    @property
    def measures(self) -> tuple[str, ...]:
        return self.settings.measures

    def identity(self, loaded: NettingSet) -> object:
        return self.settings, loaded.today, reconciled_from(loaded)

    def work(
        self, loaded: NettingSet, certificate: Path | None, worst_case: Path | None
    ) -> PricedSet:
        with (
            ignoring(AccuracyWarning),  # the rows hold the bounds, and tell
            saving(certificate, worst_case, advise=False) as listeners,
            progress.step(total=len(measures_to_price(loaded, self.settings))) as step,
        ):
            return price_netting_set(loaded, self.settings, step.start, listeners)


@dataclass(frozen=True)
class ReserveJob:
    settings: ReserveSettings
    folder: ClassVar[str] = reserve_results.FOLDER
    prefix: ClassVar[str] = "reserve-"
    read = staticmethod(reserve_results.read_result)
    write = staticmethod(reserve_results.write_result)

    @property
    def measures(self) -> tuple[str, ...]:
        return self.settings.needed

    def identity(self, loaded: NettingSet) -> object:
        """A result spells dates and challengers' names, so those count too."""
        cubes = ((None, loaded.cube), *loaded.challengers)
        spelled = [(name, cube.today, cube.dates) for name, cube in cubes]
        return loaded.today, spelled, reserved_from(loaded, self.settings)

    def work(
        self, loaded: NettingSet, certificate: Path | None, worst_case: Path | None
    ) -> ReservedSet:
        steps = len(self.settings.measures_for(loaded))
        with certifying(certificate) as certify, progress.step(total=steps) as step:
            return reserve_netting_set(loaded, self.settings, certify, step.start)
