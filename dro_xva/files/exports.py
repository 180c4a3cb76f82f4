"""Results and worst cases as CSV or Parquet, by the ending of the file's name."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from dro_xva.files.atomic import atomic_write, spool_folder
from dro_xva.files.errors import FileError, FilePath, writing_to
from formulations.arrays import blocks, finite_number
from formulations.model.result import RobustResult

FORMAT_VERSION = 1
_STATES = ("counterparty_default", "firm_default", "survival")


def require_table_name(path: FilePath) -> None:
    if Path(path).suffix.lower() not in (".csv", ".parquet"):
        raise FileError(path, "cannot be written: its name must end in .csv or .parquet")


def write_rows(path: FilePath, rows: Sequence[Mapping[str, Any]]) -> None:
    """One row for each mapping, without the entries that are tables themselves."""
    nested = ("matching", "constraint_multipliers")
    flat = [{key: cell for key, cell in row.items() if key not in nested} for row in rows]
    _write(path, pl.DataFrame(flat, infer_schema_length=None).lazy())


@contextmanager
def saving_worst_cases(path: FilePath) -> Iterator[Callable[[RobustResult, float, str], None]]:
    """Yields a function that adds a result's worst case. It goes to disk in blocks, as it comes."""
    require_table_name(path)
    with spool_folder(path) as folder:
        spooled: list[Path] = []

        def add(result: RobustResult, unit: float, netting_set: str) -> None:
            plan, problem = result.near_worst_case(), result.problem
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


def write_worst_case(
    path: FilePath, result: RobustResult, *, unit: float = 1.0, netting_set: str = ""
) -> None:
    """Save a row for each atom of the worst case, with its amounts times `unit`."""
    with saving_worst_cases(path) as add:
        add(result, finite_number(unit, "unit", positive=True), netting_set)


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
