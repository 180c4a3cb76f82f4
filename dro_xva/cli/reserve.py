"""`dro-xva reserve`: how much to hold against the model being wrong, and why."""

import decimal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from dro_xva.cli import console
from dro_xva.cli.options import (
    JsonFlag,
    ReportOption,
    SurvivalAtOption,
    survival_for,
    with_option_groups,
)
from dro_xva.cli.outputs import require_writable
from dro_xva.cli.reading import MarketOptions
from dro_xva.cli.running import RunnerOptions, exit_if_any_failed, tell_progress
from dro_xva.files import atomic
from dro_xva.reserve.doubts import CORRELATION, CURVE_ERROR, EXPOSURE_ERROR, Doubts
from formulations import progress
from formulations.catalogue import NAMED, in_words
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.run.loading import Inputs
    from dro_xva.run.reserving import ReserveSettings
    from dro_xva.stored.reserve_rows import ReservedSet


@dataclass(frozen=True)
class DoubtOptions:
    """The three doubts, and the evidence for the first."""

    exposure_error: Annotated[
        str | None,
        Option(
            metavar="SHARE",
            help="How far the exposures may be off, as 10% or 0.1. Default: the largest of the "
            f"challengers' errors, or else {EXPOSURE_ERROR:.0%} as a starting point.",
        ),
    ] = None
    curve_error: Annotated[
        str | None,
        Option(
            metavar="SHARE",
            help="How far each default probability may be off, as a share of itself. "
            f"Default: {CURVE_ERROR:.0%}, as a starting point.",
        ),
    ] = None
    correlation: Annotated[
        str | None,
        Option(
            metavar="NUMBER",
            help="Defaults may depend on exposures as strongly as under a Gaussian copula at this "
            f"correlation. Default: {CORRELATION}, as a starting point.",
        ),
    ] = None
    challenger: Annotated[
        list[Path] | None,
        Option(
            metavar="CUBE",
            help="Another run of the same netting sets on the same dates, as evidence of how far "
            "the exposures may be off. Repeat for more.",
        ),
    ] = None
    challenger_margin: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A challenger's own initial margin. Repeat in their order."),
    ] = None
    challenger_capital: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A challenger's own capital. Repeat in their order."),
    ] = None

    def by_challenger(self, files: list[Path] | None, flag: str) -> dict[str, Path]:
        if files and len(files) != len(self.challengers):
            raise InputError(
                f"give one {flag} for each --challenger, in their order: there are "
                f"{len(files)} for {len(self.challengers)}"
            )
        return dict(zip(self.challengers, files or (), strict=False))

    def doubts(self) -> Doubts:
        given = {name: getattr(self, name) for name in vars(Doubts())}
        return Doubts(**{name: _share(name, it) for name, it in given.items() if it is not None})

    @property
    def starting_points(self) -> list[str]:
        """The doubts that neither a flag nor evidence has set."""
        unset = [name for name in vars(Doubts()) if getattr(self, name) is None]
        return [name for name in unset if name != "exposure_error" or not self.challenger]

    @property
    def challengers(self) -> dict[str, Path]:
        """By the names of their files or, if two share one, by their paths."""
        paths = list(dict.fromkeys(self.challenger or ()))
        named = {path.name: path for path in paths}
        return named if len(named) == len(paths) else {str(path): path for path in paths}


def _share(name: str, text: str) -> float:
    """A bare 10 is more likely 10% than 1,000%, and we do not guess."""
    flag, digits = "--" + name.replace("_", "-"), text.strip().removesuffix("%")
    percent = digits != text.strip()
    try:
        share = float(decimal.Decimal(digits) / (100 if percent else 1))  # so 1.1% is 0.011
    except (ArithmeticError, ValueError):
        raise InputError(f"{flag} takes a share, such as 10% or 0.1, not {text!r}") from None
    least, most = (-1, 1) if name == "correlation" else (0, 1e6)
    if not least <= share <= most:
        rule = "lie from -1 to 1" if least else "be a finite share that is not negative"
        raise InputError(f"{flag} must {rule}, not {text}")
    if share > 1 and not percent:
        raise InputError(f"{flag} {text} is unclear: write {digits}% or {share * 100:.12g}%")
    if share == 1 and not percent and not least:
        console.warn([f"{flag} {text} is 100%; for one per cent, write 1%"])
    return share + 0.0


@with_option_groups
def reserve(
    cubes: Annotated[
        list[Path],
        Argument(metavar="CUBE...", help="An ORE run's folder or cube, a table, or a .npy file."),
    ],
    doubted: DoubtOptions,
    inputs: MarketOptions,
    where: RunnerOptions,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Save each netting set there, and skip those that are done."),
    ] = None,
    measure: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=f"{in_words(NAMED)}. Repeat for more. Default: cva, "
            "and xva, mva and kva where the inputs allow.",
        ),
    ] = None,
    survival_at: SurvivalAtOption = None,
    by_trade: Annotated[
        bool,
        Option(
            "--by-trade",
            help="Allocate to the trades of ORE's raw cube, or of a table with a trade column.",
        ),
    ] = False,
    trades: Annotated[
        Path | None,
        Option(metavar="FILE", help="The trades, if they are in another file. Implies --by-trade."),
    ] = None,
    buckets: Annotated[
        str | None,
        Option(
            metavar="TENORS",
            help="Such as 1Y,5Y,10Y: the change for 1 bp more of the counterparty's hazard rate "
            "in each bucket.",
        ),
    ] = None,
    ceiling: Annotated[
        bool,
        Option("--ceiling", help="For cva, add a bound on every model that shifts whole paths."),
    ] = False,
    currency: Annotated[
        str | None,
        Option(metavar="CODE", help="The cube's currency, as a label. Default: the folder's."),
    ] = None,
    certificate: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write each value with its proof, for verify. With --out, --workers, --scheduler "
            "or several cubes, this is a folder with a file for each netting set.",
        ),
    ] = None,
    report: ReportOption = None,
    as_json: JsonFlag = False,
    ball: Annotated[list[str] | None, Option("--unit", "--scale", "--radius", hidden=True)] = None,
) -> None:
    """Find the reserve to hold against wrong exposures, default probabilities and dependence."""
    from dro_xva.cli.reserve_results import Outcome
    from dro_xva.run.reserving import ReserveSettings

    if ball:
        raise InputError(
            "a reserve needs no --unit, --scale or --radius: its doubts are shares, and its "
            "amounts are in the cube's currency"
        )
    measures = tuple(dict.fromkeys(name.lower() for name in measure or ()))
    settings = ReserveSettings(
        doubted.doubts(),
        measures,
        survival_for(survival_at, cubes),
        ceiling,
        currency,
        report is not None,
        by_trade=by_trade or trades is not None,
        buckets=() if buckets is None else tuple(buckets.split(",")),
    )
    reading = replace(
        inputs.with_cube(cubes[0]),
        challengers=doubted.challengers,
        challenger_margins=doubted.by_challenger(doubted.challenger_margin, "--challenger-margin"),
        challenger_capitals=doubted.by_challenger(
            doubted.challenger_capital, "--challenger-capital"
        ),
        by_trade=settings.by_trade,
        trades=trades,
    )
    runs = [*cubes, *doubted.challengers.values()]
    files = inputs.files_with(*runs, *filter(None, [trades]))
    files += [*reading.challenger_margins.values(), *reading.challenger_capitals.values()]
    run = None
    if out or len(cubes) > 1 or where != RunnerOptions():
        from dro_xva.run.book.jobs import ReserveJob
        from dro_xva.run.book.run import Book

        with _kept_in(out, shared=where.scheduler is not None) as folder:
            run = Book(cubes, reading, ReserveJob(settings), folder, certificate)
            with run.opened():
                require_writable(report, inputs=files, runs=runs)
                where.work_through(run)
        reserved = run.priced
    else:
        require_writable(certificate, report, inputs=files, runs=runs)
        reserved = _in_this_process(reading, settings, certificate)

    outcome = Outcome(
        reserved,
        settings,
        doubted.starting_points,
        list(doubted.challengers),
        run.failures if run else [],
    )
    if as_json:
        console.show_json(outcome.document())
    else:
        from dro_xva.cli.reserve_table import lines

        console.show(lines(outcome))
    console.warn(outcome.warnings)
    if run:
        tell_progress(run)
        if certificate and reserved:
            console.note(f"{certificate} is a folder, with a certificate for each netting set.")
    elif certificate:
        from dro_xva.stored.document import companion_of

        if arrays := companion_of(certificate):
            console.note(f"The certificate is two files: keep {arrays} beside {certificate}.")
    faults = []
    if report:
        from dro_xva.report.reserve import write_reserve_report

        faults = write_reserve_report(
            report,
            reserved,
            filter(Path.is_file, files),
            outcome.shown_settings | inputs.given,
            starting_points=outcome.starting_points,
            failures=[(failure.name, failure.cause) for failure in outcome.failures],
        )
    for fault in faults:
        console.note(f"error: not verified: {fault}")
    if run:
        exit_if_any_failed(run)
    if faults:
        raise Exit(console.EXIT_CHECK_FAILED)


def _in_this_process(
    inputs: "Inputs", settings: "ReserveSettings", certificate: Path | None
) -> "list[ReservedSet]":
    from dro_xva.run.loading import load_netting_sets
    from dro_xva.run.reserving import certifying, reserve_netting_set

    netting_sets = load_netting_sets(inputs, settings.needed)
    steps = sum(len(settings.measures_for(each)) for each in netting_sets)
    with certifying(certificate) as certify, progress.step(total=steps) as step:
        return [reserve_netting_set(each, settings, certify, step.start) for each in netting_sets]


@contextmanager
def _kept_in(out: Path | None, shared: bool) -> Iterator[Path]:
    """With no `out`, a passing folder. A cluster may share the working folder, but not /tmp."""
    if out:
        yield out
        return
    try:
        passing = tempfile.TemporaryDirectory(prefix=".dro-xva-", dir="." if shared else None)
    except OSError as error:
        raise InputError(f"there is no folder to work in ({error.strerror}): give --out") from error
    with passing as folder:
        yield atomic.passing(Path(folder))
