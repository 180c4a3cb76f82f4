"""`dro-xva verify`: recompute the two bounds of every claim in a certificate."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from dro_xva.cli import console
from dro_xva.cli.options import JsonFlag


def verify(
    certificate: Annotated[Path, Argument(metavar="CERTIFICATE", help="From price --certificate.")],
    exact: Annotated[bool, Option("--exact", help="Do the sums in rational arithmetic.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a certificate from the definitions, with no solver. Exits 1 on a false claim."""
    from dro_xva.stored.certificates import verify_certificate

    with console.progress(None) as start:
        verdicts = verify_certificate(certificate, exact=exact, on_start=start)
    failed = [verdict for verdict in verdicts if not verdict.verified]

    if as_json:
        results = [asdict(verdict) | {"verified": verdict.verified} for verdict in verdicts]
        console.show_json({"verified": not failed, "exact": exact, "results": results})
    else:
        headings = (
            "netting set",
            "measure",
            "radius",
            "claimed",
            "lower bound",
            "upper bound",
            "gap",
            "",
        )
        rows = [
            (
                each.netting_set,
                each.measure,
                f"{each.radius:.6g}",
                *(f"{amount:,.12g}" for amount in (each.value, each.lower, each.upper)),
                f"{each.gap:.1e}" if math.isfinite(each.gap) else "none",
                "ok" if each.verified else "FALSE",
            )
            for each in verdicts
        ]
        console.show(console.aligned([headings, *rows], left=2))
        for each in failed:
            claim = f"{each.netting_set} {each.measure} at radius {each.radius:.6g}".strip()
            console.show([f"{claim}: {'; '.join(each.faults)}"])
        tolerance = max(verdict.tolerance for verdict in verdicts)
        outcome = f"NOT VERIFIED: {len(failed)}" if failed else f"Verified: {len(verdicts)}"
        arithmetic = "exact" if exact else "floating-point"
        console.show(
            [f"{outcome} of {len(verdicts)} claims ({arithmetic}, tolerance {tolerance:g})."]
        )
    if failed:
        raise Exit(console.EXIT_CHECK_FAILED)
