"""`dro-xva verify`: say what each claim of a certificate is about, and recompute its two bounds."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Argument, Exit, Option

from dro_xva.cli import console
from dro_xva.cli.options import (
    Defaults,
    DefaultsOption,
    JsonFlag,
    SurvivalAt,
    SurvivalAtOption,
    survival_for,
    with_option_groups,
)
from dro_xva.cli.reading import InputOptions
from dro_xva.files.errors import blaming
from dro_xva.reserve.doubts import NOT_THE_WORST
from formulations import progress
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.inputs.cube import Cube
    from dro_xva.inputs.curves import Curves
    from validation.checker import Verdict

_SHOWN_SETS = 10


class _Checked(NamedTuple):
    """One file. If it could not be read, it has an `error` and no verdicts."""

    file: str
    verdicts: "list[Verdict]"
    error: str | None = None

    @property
    def verified(self) -> bool:
        return not self.error and all(each.verified for each in self.verdicts)

    @property
    def results(self) -> list[dict[str, object]]:
        return [asdict(each) | {"verified": each.verified} for each in self.verdicts]


@with_option_groups
def verify(
    certificate: Annotated[
        Path, Argument(metavar="CERTIFICATE", help="The file or folder from --certificate.")
    ],
    *,
    cube: Annotated[
        Path | None,
        Option(metavar="FILE|DIR", help="Check that each claim is about this cube, or ORE run."),
    ] = None,
    inputs: InputOptions,
    survival_at: SurvivalAtOption = None,
    defaults: DefaultsOption = Defaults.INTEGRATED,
    seed: Annotated[
        int, Option(metavar="INTEGER", help="The seed that defaults were sampled with.")
    ] = 0,
    exact: Annotated[bool, Option("--exact", help="Do the sums in rational arithmetic.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a certificate, or a folder of them, from the definitions, with no solver.

    Exits 1 on a false claim, or on one that is not about the inputs given.
    """
    from dro_xva.claims.verdicts import verify_certificate

    sampling = (survival_at or SurvivalAt.END, defaults, seed) != (
        SurvivalAt.END,
        Defaults.INTEGRATED,
        0,
    )
    if not cube and (inputs != InputOptions() or sampling):
        raise InputError("the options that describe the inputs need --cube to go with them")
    folder = os.path.isdir(certificate)
    paths = _certificates_in(certificate) if folder else [certificate]
    with progress.step("verifying") as step:
        cubes, curves, unclaimed = _load(paths, folder, cube, inputs) if cube else (None, None, [])
        check = partial(
            verify_certificate,
            exact=exact,
            cubes=cubes,
            curves=curves,
            defaults=defaults.value,
            seed=seed,
            survival_at=survival_for(survival_at, [cube] if cube else []),
            on_start=lambda claim: step.start(f"verifying {claim}"),
        )
        files = [_checked(path, check, folder) for path in progress.each(paths, lambda it: it.name)]
    verdicts = [verdict for each in files for verdict in each.verdicts]
    notes, unread = list(_reserve_notes(verdicts)), [each.error for each in files if each.error]

    if as_json:
        listed = [
            {"file": it.file, "verified": it.verified, "error": it.error, "results": it.results}
            for it in files
        ]
        console.show_json(
            {
                "verified": all(each.verified for each in files),
                "exact": exact,
                "inputs_checked": cube is not None,
                "unclaimed_netting_sets": unclaimed,
                **({"notes": notes} if notes else {}),
                **({"certificates": listed} if folder else {"results": listed[0]["results"]}),
            }
        )
    else:
        console.show(_files(files) if folder else [*_problems(verdicts), *_claims(verdicts)])
        console.show(["", *notes] if notes else [])
        console.show(_outcome(files, folder, exact, unclaimed))
    for error in unread:
        console.note(f"error: {error}")
    if not all(verdict.verified for verdict in verdicts):
        raise Exit(console.EXIT_CHECK_FAILED)
    if unread:
        raise Exit(console.EXIT_BAD_INPUT)


def _certificates_in(folder: Path) -> list[Path]:
    with blaming(folder):
        names = sorted(os.listdir(folder))
    if paths := [folder / it for it in names if it.endswith(".json") and not it.startswith(".")]:
        return paths
    raise InputError(f"{folder} has no .json files: give the folder that --certificate named")


def _checked(path: Path, check: "Callable[[Path], list[Verdict]]", folder: bool) -> _Checked:
    """In a folder, one bad file must not hide the verdicts on the others."""
    try:
        return _Checked(path.name, check(path))
    except InputError as error:
        if not folder:
            raise
        return _Checked(path.name, [], str(error))


def _load(
    certificates: Sequence[Path], folder: bool, cube: Path, inputs: InputOptions
) -> "tuple[dict[str, Cube], dict[str, Curves], list[str]]":
    """The netting sets that have claims, and the names of the others, which need no curves."""
    from dro_xva.claims.comparison import netting_set_meant
    from dro_xva.run.loading import load_chosen
    from dro_xva.stored.certificates import claimed_netting_sets

    claimed: set[str] = set()
    for path in certificates:
        with suppress(*[InputError] * folder):  # its check tells of it
            claimed |= claimed_netting_sets(path)

    def unclaimed(names: list[str]) -> set[str]:
        return set(names) - {netting_set_meant(name, names) for name in claimed}

    def choose(names: list[str]) -> list[str]:
        # All of them if a claim has no name, or it would pass for the only one chosen.
        left_out = set() if "" in claimed else unclaimed(names)
        return [name for name in names if name not in left_out]

    if inputs.second_cube:
        console.warn(["--second-cube is not read: the radius is taken from the certificate"])
    loaded, names = load_chosen(replace(inputs.with_cube(cube), second_cube=None), (), choose)
    console.warn(line for each in loaded for line in each.notes)
    return (
        {each.cube.netting_set: each.cube for each in loaded},
        {each.cube.netting_set: each.curves for each in loaded},
        sorted(unclaimed(names)),
    )


def _measure(verdict: "Verdict") -> str:
    """A payoff's name is quoted, so that none can pass for a built-in measure by its looks."""
    if not verdict.problem["own_payoff"] or verdict.measure == "payoff":
        return verdict.measure
    return f"payoff {verdict.measure!r}"


def _step(verdict: "Verdict") -> str:
    """Of a reserve. Other claims have none."""
    return str(getattr(verdict, "step", "")).replace("_", " ")


def _reserve_notes(verdicts: Sequence["Verdict"]) -> Iterator[str]:
    if any(map(_step, verdicts)):
        yield NOT_THE_WORST
        yield "The stacked steps are on the certificate's worst paths. Others may be as bad."
        yield "The doubts are the certificate's own: no challenger's error or value is checked."
    if any(_step(each) == "ceiling" for each in verdicts):
        yield (
            "A ceiling's proof is an upper bound only, rounding included, on every model that "
            "shifts whole paths within the three doubts. No model need reach it."
        )


def _problems(verdicts: Sequence["Verdict"]) -> Iterator[str]:
    from dro_xva.claims.description import in_words
    from dro_xva.claims.reserves import reserve_in_words

    for number, each in {each.problem["number"]: each for each in verdicts}.items():
        owner = f" of {each.netting_set}" * bool(each.netting_set)
        yield f"Problem {number}: {'the reserve for ' * bool(_step(each))}{_measure(each)}{owner}"
        inputs = "match" if each.problem["inputs_checked"] else "not checked"
        if each.problem["inputs_checked"] and each.problem["own_payoff"]:
            inputs += "; the payoff itself is the certificate's"
        if difference := each.problem["difference"]:
            inputs = f"DIFFER: {difference}"
        words = reserve_in_words if _step(each) else in_words
        lines = [*words(each.problem), ("inputs", inputs)]
        yield from (f"  {line}" for line in console.aligned(lines, left=2))
        yield ""


def _claims(verdicts: Sequence["Verdict"]) -> Iterator[str]:
    stepped = bool(_step(verdicts[0]))
    headings = (
        "problem",
        "netting set",
        "measure",
        "step" if stepped else "radius",
        "claimed",
        "lower bound",
    )
    rows: list[tuple[str, ...]] = [(*headings, "upper bound", "gap", "")]
    faults = []
    for each in verdicts:
        own = [fault for fault in each.faults if fault != each.problem["difference"]]
        one_sided = _step(each) == "ceiling"
        rows.append(
            (
                str(each.problem["number"]),
                each.netting_set,
                _measure(each),
                _step(each) or f"{each.radius:.6g}",
                f"{each.value:,.12g}",
                "none" if one_sided else f"{each.lower:,.12g}",
                f"{each.upper:,.12g}",
                f"{each.gap:.1e}" if math.isfinite(each.gap) and not one_sided else "none",
                "ok" if each.verified else "FALSE" if own else "OTHER INPUTS",
            )
        )
        if own:
            faults.append(f"Problem {each.problem['number']}, {_claim(each)}: {'; '.join(own)}")
    yield from console.aligned(rows, left=3 + stepped)
    yield from faults


def _claim(verdict: "Verdict") -> str:
    where = _step(verdict) or f"at radius {verdict.radius:.6g}"
    return f"{verdict.netting_set} {_measure(verdict)} {where}".strip()


def _files(files: Sequence[_Checked]) -> Iterator[str]:
    rows, faults = [("certificate", "netting set", "measures", "claims", "")], []
    for each in files:
        owners = ", ".join(dict.fromkeys(it.netting_set for it in each.verdicts))
        measures = ", ".join(dict.fromkeys(map(_measure, each.verdicts)))
        verdict = "ok" if each.verified else "NOT READ" if each.error else "NOT VERIFIED"
        rows.append((each.file, owners, measures, str(len(each.verdicts)), verdict))
        for it in each.verdicts:
            for fault in it.faults:
                about = it.netting_set if fault == it.problem["difference"] else _claim(it)
                faults.append(f"{each.file}, {about}: {fault}")
    yield from console.aligned(rows, left=3)
    yield from dict.fromkeys(faults)
    yield "Verify one file to read its problems and values."


def _outcome(
    files: Sequence[_Checked], folder: bool, exact: bool, unclaimed: list[str]
) -> Iterator[str]:
    yield ""
    if not (verdicts := [verdict for each in files for verdict in each.verdicts]):
        yield "NOT VERIFIED: no file could be read."
        return
    if not verdicts[0].problem["inputs_checked"]:
        yield "The inputs were not checked: give --cube and --curves to tie the claims to them."
    elif others := sum(bool(each.problem["difference"]) for each in verdicts):
        yield f"Claims that are not about the inputs given: {others}."
    else:
        yield "Every claim is about the inputs given."
        if any(each.problem["own_payoff"] for each in verdicts):
            yield "The inputs do not state a payoff of your own: read it above."
    if unclaimed:
        more = f" and {len(unclaimed) - _SHOWN_SETS:,} more" * (len(unclaimed) > _SHOWN_SETS)
        names = ", ".join(unclaimed[:_SHOWN_SETS])
        yield f"No claim covers these netting sets of the inputs: {names}{more}."
    failed = sum(not each.verified for each in verdicts)
    outcome = f"NOT VERIFIED: {failed}" if failed else f"Verified: {len(verdicts)}"
    arithmetic = "exact" if exact else "floating-point"
    tolerance = max(each.tolerance for each in verdicts)
    unread = sum(bool(each.error) for each in files)
    claims = f"{len(verdicts)} claims"
    if folder:
        claims += f" in {len(files) - unread:,} certificate{'s' * (len(files) - unread > 1)}"
    if unread:
        lost = f"{unread:,} of {len(files):,} files could not be read"
        outcome = f"NOT VERIFIED: {lost}. The rest prove {len(verdicts) - failed}"
    elif failed:
        claims += " failed"
    yield f"{outcome} of {claims} ({arithmetic}, tolerance {tolerance:g})."
