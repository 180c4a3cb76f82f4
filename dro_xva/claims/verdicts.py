"""The verdict on each claim of a certificate, with what the claim is about."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

from dro_xva.claims.comparison import GivenInputs
from dro_xva.claims.description import describe
from dro_xva.claims.reserves import reserve_verdicts
from dro_xva.files.errors import FilePath
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from dro_xva.run.settings import Defaults, Settings
from dro_xva.stored.certificates import FORMAT, VERSION, claims_in, holds_reserves
from dro_xva.stored.document import reading
from formulations.errors import InputError
from validation.checker import Claim, Verdict, check


def verify_certificate(
    path: FilePath,
    *,
    exact: bool = False,
    cubes: Mapping[str, Cube] | None = None,
    curves: Mapping[str, Curves] | None = None,
    defaults: Defaults = "integrated",
    seed: int = 0,
    survival_at: Literal["end", "start"] = "end",
    on_start: Callable[[str], None] = lambda step: None,
) -> list[Verdict]:
    """Check each claim of a certificate, with no solver.

    With `cubes` and `curves`, a claim that is not about them is not verified.

    Args:
        path: The certificate, from `write_certificate` or `--certificate`.
        exact: Use exact fractions, which is slower. It is not available for reserves.
        cubes: The `Cube` of each netting set, as `read_cubes` gives them.
        curves: The `Curves` of each netting set, as `read_curves` gives them.
        defaults: `"integrated"` or `"sampled"`, as when the claims were priced.
        seed: The seed of sampled defaults.
        survival_at: `"end"` or `"start"` of each period, as when the claims were priced.
        on_start: Called with a few words as each check begins, to show progress.

    Returns:
        A `Verdict` for each claim. A reserve has one for each of its steps, named by its `step`.

    Raises:
        FileError: The file is malformed.
    """
    inputs = None
    settings = Settings(defaults=defaults, seed=seed, survival_at=survival_at)
    if cubes is not None and curves is not None:
        inputs = GivenInputs(cubes, curves, settings)
    elif cubes is not None or curves is not None or settings != Settings():
        raise InputError("to check the claims against inputs, give both cubes and curves")
    verdicts = []
    subjects: dict[tuple[int, float, str], dict[str, Any]] = {}
    with reading(path, FORMAT, VERSION) as root:
        if holds_reserves(root):
            if exact:
                raise InputError("exact arithmetic is not available for a reserve's logarithms")
            return list(reserve_verdicts(root, inputs, on_start))
        for place, claim in claims_in(root):
            on_start(f"{claim.netting_set} {claim.problem.measure.name}")
            if (key := (place, claim.unit, claim.netting_set)) not in subjects:
                subjects[key] = {"number": len(subjects) + 1} | _subject(claim, inputs)
            verdict, difference = check(claim, exact=exact), subjects[key]["difference"]
            faults = (difference, *verdict.faults) if difference else verdict.faults
            verdicts.append(replace(verdict, faults=faults, problem=subjects[key]))
    return verdicts


def _subject(claim: Claim, inputs: GivenInputs | None) -> dict[str, Any]:
    difference = inputs and inputs.first_difference(claim.problem, claim.unit, claim.netting_set)
    checked = {"inputs_checked": inputs is not None, "difference": difference}
    return describe(claim.problem, claim.unit) | checked
