"""Small files and flags that ask for a great deal. Each is answered, or refused early."""

import gzip
import tracemalloc

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from dro_xva import Curves, Mahalanobis, build_scenarios, read_cubes
from dro_xva.files.errors import FileError
from dro_xva.files.tables import delimited, sheets, text
from dro_xva.market import read_market
from dro_xva.run.study import PAPER_STUDIES
from dro_xva.stored.companion import Companion
from dro_xva.stored.document import Node
from dro_xva.wrong_way.couplings import coupling_value
from formulations import room
from formulations.errors import InputError, NoRoomError


@pytest.fixture
def free(monkeypatch):
    """Sets the memory that the process is told it has."""

    def set_to(size):
        monkeypatch.setattr(room, "_SMALL", 0)
        for module in (room, text, delimited, sheets):
            monkeypatch.setattr(module, "free_memory", lambda: size)

    return set_to


def sparse_cube(folder, samples):
    days = "".join(f"# {2026 + year}-01-01\n" for year in range(10))
    (folder / "cube.csv").write_text(
        f"# asof : 2025-01-01\n# numIds : 1\n# numDates : 10\n# samples : {samples}\n# depth : 1\n"
        f"# dates :\n{days}#id,date,sample,depth,value\n0,1,0,0,1.5\n"
    )
    (folder / "curves.csv").write_text(
        "time,counterparty_survival,counterparty_recovery\n11,.8,.4\n"
    )
    return folder / "cube.csv", "--curves", folder / "curves.csv"


def test_a_declared_shape(tmp_path, free, cli):
    free(1e9)
    assert "at least 4 GB" in cli("price", *sparse_cube(tmp_path, 50_000_000), code=2).err


def test_a_cube_that_fits_but_cannot_be_priced(tmp_path, free, cli, monkeypatch):
    free(1e9)
    sizes = iter([1e8])  # which the cube then takes
    monkeypatch.setattr(room, "free_memory", lambda: next(sizes, 2e7))
    monkeypatch.setattr(room, "_SMALL", 1e6)
    assert "pricing 1,000,000 paths" in cli("price", *sparse_cube(tmp_path, 10**6), code=2).err


def workbook(path, cells):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(1, 0, ["path", 1, 2])
        for row in range(1, 5):
            sheet.write_row(row + 1, 0, [row, row / 4, -row])
        for place, cell in cells.items():
            sheet.write(place, cell)
    return path


def test_a_far_cell_of_a_workbook_is_named_or_read(tmp_path):
    with pytest.raises(FileError, match=r"line 1000000: in CU1000000, '7.*no name"):
        read_cubes(workbook(tmp_path / "stray.xlsx", {"CU1000000": 7}))
    far = {"A70000": 5, "B70000": 0.1, "C70000": 9, "AAA2": 3}
    far |= {f"AAA{row}": 8 for row in (3, 4, 5, 6, 70000)}
    values = read_cubes(workbook(tmp_path / "far.xlsx", far))["far"].values
    assert values.tolist() == [*([row / 4, -row, 8] for row in range(1, 5)), [0.1, 9, 8]]


def test_a_sheet_that_cannot_be_closed_up(tmp_path, free):
    free(5e7)
    diagonal = {xlsxwriter.utility.xl_rowcol_to_cell(at, at): 1 for at in range(9, 2000)}
    with pytest.raises(InputError, match="spans 4,000,000 cells"):
        read_cubes(workbook(tmp_path / "a.xlsx", diagonal))


def repeated(path, header, row, size):
    """A gzip of many equal members."""
    member = gzip.compress(row * (10**7 // len(row)))
    path.write_bytes(gzip.compress(header) + member * int(size / 1e7))
    return path


@pytest.mark.parametrize(
    ("header", "row", "size"),
    [
        (b"Id,DateIndex,Date,Sample,Value\n", b"A,1,2026-04-03,1,1\n", 33e9),
        (b"path,time,value\n", b"1,1,3\n", 10e9),
        (b"path,1,2\n", b"1,1,3\n", 1e9),
    ],
)
def test_one_row_over_and_over(header, row, size, tmp_path, free):
    free(1e9)
    with pytest.raises(FileError, match="line 2: the row is repeated"):
        read_cubes(repeated(tmp_path / "a.gz", header, row, size))


def test_rows_that_may_repeat_are_unpacked_only_while_they_fit(tmp_path, free, monkeypatch):
    free(1e8)
    monkeypatch.setattr(text, "_HELD_BYTES", 1)
    with pytest.raises(InputError, match=r"it is over 5\d.\d MB of text.* `dro-xva book`"):
        read_cubes(repeated(tmp_path / "a.gz", b"1y,2y\n", b"1,3\n", 1e9))
    with pytest.raises(InputError, match="10,000,000 rows of 2 columns"):
        read_cubes(repeated(tmp_path / "a.gz", b"1y,2y\n", b"1,3\n", 4e7))


def test_a_parquet_file_of_equal_rows(tmp_path, free):
    free(1e7)
    pl.DataFrame({"1y": np.ones(10**6), "2y": np.ones(10**6)}).write_parquet(tmp_path / "a")
    with pytest.raises(InputError, match="1,000,000 rows of 2 columns"):
        read_cubes(tmp_path / "a")


@pytest.mark.parametrize("paths", [3_000_000, 10**9])
def test_too_many_paths(paths, tmp_path, free, cli):
    free(8e9)
    for command in (["simulate", PAPER_STUDIES[0], "--out", tmp_path / "out"], ["study"]):
        assert "--paths" in cli(*command, f"--paths {paths}", code=2).err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("market", PAPER_STUDIES[::2])
def test_a_simulation_is_not_refused_the_memory_that_it_takes(market, free):
    from dro_xva.market import simulate

    market = read_market(market)
    tracemalloc.start()
    try:
        simulate(market, 2000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    free(peak)
    simulate(market, 2000)
    free(peak / 2)
    with pytest.raises(NoRoomError):
        simulate(market, 2000)


@pytest.mark.parametrize("part", ["a", '"a#"', " 'a' "])
def test_a_key_of_many_parts(part, tmp_path):
    dots = "a." * 99
    harmless = f"# {dots}\nname = '''it's\n{dots}'''\nother = \"\\\"{dots}\"\n"
    (path := tmp_path / "m.toml").write_text(harmless + ".".join([part] * 5000) + " = 1\n")
    with pytest.raises(FileError, match="line 5: a key has more than 32"):
        read_market(path)


def test_a_companion_of_the_right_shape(tmp_path, free):
    free(1e6)
    np.savez_compressed(tmp_path / "a.npz", zeros=np.zeros((1000, 1000), np.uint8))
    with (tmp_path / "a.npz").open("rb") as file, pytest.raises(NoRoomError, match="8 MB"):
        Node({"values": {"array": "zeros"}}, "", Companion(file, "a")).array("values", 1000, 1000)


def test_tables_that_outgrow_the_cube(free):
    rng, times = np.random.default_rng(0), np.linspace(0.1, 10, 1000)
    curves = Curves(times, counterparty_survival=np.exp(-times / 50), counterparty_recovery=0.4)
    scenarios = build_scenarios(values := rng.normal(size=(200, 1000)), times, curves, "cva")
    free(3e6)
    with pytest.raises(NoRoomError, match=r"covariance of 1,000 dates.*--shift"):
        Mahalanobis.from_sample(values)
    with pytest.raises(NoRoomError, match="200 paths with 1,001 outcomes"):
        coupling_value(scenarios, "cva")
    with pytest.raises(NoRoomError, match="200,200 atoms"):
        scenarios.amounts  # noqa: B018
