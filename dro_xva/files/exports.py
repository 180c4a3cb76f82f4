"""Results and worst cases as CSV or Parquet, by the ending of the file's name."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from dro_xva._forks import require_polars
from dro_xva.files.atomic import atomic_write, spool_folder
from dro_xva.files.errors import FileError, FilePath, writing_to
from formulations.arrays import blocks
from formulations.model.result import RobustResult
from formulations.model.warning import warn_of_input
from formulations.room import require_disk

FORMAT_VERSION = 1
_STATES = ("counterparty_default", "firm_default", "survival")
LARGE_TABLE = 10_000_000  # amounts
_COMPACT = (
    "The compact form is linear in the cube: end the name in .json, or give book "
    "--worst-case-format json"
)
_TOO_MANY = (
    f"over {LARGE_TABLE:,} amounts, as a table lists each path once for each default state. "
    f"{_COMPACT}"
)
LARGE_TABLE_ADVICE = f"the worst cases take {_TOO_MANY}"
LARGE_CUBES_ADVICE = f"the worst cases of cubes this large may take {_TOO_MANY}"


def may_fill_large_table(cubes: Sequence[Path]) -> bool:
    """Judged unread: at 8 bytes a cell, a tenth as many bytes fill it from 80 dates on."""
    return sum(cube.stat().st_size for cube in cubes if os.path.isfile(cube)) > LARGE_TABLE / 10


def require_table_name(path: FilePath) -> None:
    if Path(path).suffix.lower() not in (".csv", ".parquet"):
        raise FileError(path, "cannot be written: its name must end in .csv or .parquet")


def is_compact(path: FilePath) -> bool:
    """Whether worst cases of this name are plans, and not a table of atoms."""
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".parquet", ".json"):
        raise FileError(path, "cannot be written: its name must end in .csv or .parquet, or .json")
    return suffix == ".json"


def write_rows(path: FilePath, rows: Sequence[Mapping[str, Any]]) -> None:
    """One row for each mapping, without the entries that are tables themselves."""
    require_polars()
    nested = ("matching", "constraint_multipliers")
    flat = [{key: cell for key, cell in row.items() if key not in nested} for row in rows]
    _write(path, pl.DataFrame(flat, infer_schema_length=None).lazy())


@contextmanager
def saving_atoms(
    path: FilePath, advise: bool
) -> Iterator[Callable[[RobustResult, float, str], None]]:
    """Yields a function that adds a result's worst case. It goes to disk in blocks, as it comes."""
    require_table_name(path)
    require_polars()
    with spool_folder(path) as folder:
        spooled: list[Path] = []
        cells = 0

        def add(result: RobustResult, unit: float, netting_set: str) -> None:
            nonlocal cells, advise
            plan, problem = result.near_worst_case(), result.problem
            cells += len(plan) * problem.n_dates
            if Path(path).suffix.lower() == ".csv":  # Parquet may pack to next to nothing
                require_disk(len("0.0,") * cells, path, "the table of worst cases", _COMPACT)
            if advise and cells > LARGE_TABLE and problem.scenarios.law is not None:
                advise = False
                warn_of_input(LARGE_TABLE_ADVICE)
            for rows in blocks(len(plan), problem.n_dates, 1 << 22):
                states = dict(zip(problem.measure.state_names, plan.states[rows].T, strict=True))
                facts = pl.select(
                    netting_set=pl.lit(netting_set, pl.String),
                    measure=pl.lit(result.measure),
                    radius=pl.lit(result.radius, pl.Float64),
                    exact=plan.exact,
                    source=pl.Series(plan.source[rows]),
                    path=pl.Series(plan.source[rows] // problem.scenarios.atoms_per_path),
                    weight=pl.Series(plan.weights[rows]),
                ).with_columns(
                    pl.lit(states.get(name)).cast(pl.Int64).alias(name) for name in _STATES
                )
                names = [f"amount_{date}" for date in range(1, problem.n_dates + 1)]
                amounts = pl.DataFrame(plan.amounts(rows) * unit, names, orient="row")
                spooled.append(Path(folder, f"{len(spooled)}.parquet"))
                with writing_to(path):
                    facts.hstack(amounts).write_parquet(spooled[-1], compression="lz4")

        yield add
        _write(
            path, pl.concat([pl.scan_parquet(part, glob=False) for part in spooled], how="diagonal")
        )


def _write(path: FilePath, table: pl.LazyFrame) -> None:
    require_table_name(path)
    table = table.with_columns(format_version=FORMAT_VERSION)
    with atomic_write(path) as file:
        if Path(path).suffix.lower() == ".parquet":
            table.sink_parquet(file)
        else:  # a spreadsheet would run text that starts like a formula
            table.with_columns(
                pl.col(pl.String).str.replace(r"^(\s*[-=+@]|[\t\r'])", "'$1")
            ).sink_csv(file)
