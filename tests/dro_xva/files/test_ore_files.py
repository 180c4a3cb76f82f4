"""The net cube and curves.csv: what is read, and what is refused."""

import datetime
import gzip

import pytest

from dro_xva import FileError, InputWarning, read_cubes, read_curves, write_cubes, write_curves
from dro_xva.files.atomic import atomic_write

CUBE = """#Id,NettingSet,DateIndex,Date,Sample,Depth,Value
A,,0,2025-01-01,0,0,7
A,,1,2026-01-01,1,0,1.5
A,,1,2026-01-01,2,0,-2
A,,2,2027-01-01,1,0,3
A,,2,2027-01-01,2,0,4
"""
CURVES = """netting_set,date,counterparty_survival,counterparty_recovery
A,2025-01-01,1,0.3
A,2026-01-01,0.9,0.3
A,2027-01-01,0.7,0.3
"""


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "file.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "file.csv"

    return saved


@pytest.mark.parametrize(
    "content", [CUBE, gzip.compress(CUBE.encode(), mtime=0)], ids=["plain", "gz"]
)
def test_a_cube_is_read_and_written_back(saved, tmp_path, content):
    write_cubes(tmp_path / "again.csv.gz", read_cubes(saved(content)))
    for path in (saved(content), tmp_path / "again.csv.gz"):
        cube = read_cubes(path)["A"]
        assert cube.values.tolist() == [[1.5, 3], [-2, 4]]
        assert (cube.today, cube.times.tolist()) == (datetime.date(2025, 1, 1), [1, 2])


def test_curves_are_read_and_written_back(saved, tmp_path):
    write_curves(tmp_path / "again.csv", read_curves(saved(CURVES)))
    curves = read_curves(tmp_path / "again.csv")["A"]
    assert curves.counterparty_survival.tolist() == [1, 0.9, 0.7]
    assert (curves.counterparty_recovery, curves.measures) == (0.3, ("cva",))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("A,,1,2026-01-01,2,0,-2\n", "", 3, "DateIndex 1, Sample 2 is missing"),
        ("A,,2,2027-01-01,2,0,4\n", "", 5, "DateIndex 2, Sample 2 is missing"),
        ("2,0,-2", "1,0,-2", 4, "repeated"),
        ("1.5", "inf", 3, "infinite"),
        ("1.5", "abc", 3, "'abc'"),
        (",1.5", "", 3, "6 fields"),
        ("2026-01-01,2", "2026-02-01,2", 4, "2026-02-01"),
        ("2027-01-01", "2025-06-01", 5, "must rise"),
    ],
)
def test_a_bad_cube_names_its_line(saved, old, new, line, cause):
    with pytest.raises(FileError, match=cause) as caught:
        read_cubes(saved(CUBE.replace(old, new)))
    assert caught.value.line == line


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("0.7", "0.95", 4, "rises"),
        ("0.9,0.3", "0.9,0.4", 3, "changes"),
        ("2027", "2026", 4, "repeated"),
        ("counterparty_recovery", "recovry", 1, "unknown column"),
    ],
)
def test_bad_curves_name_their_line(saved, old, new, line, cause):
    with pytest.raises(FileError, match=cause) as caught:
        read_curves(saved(CURVES.replace(old, new)))
    assert caught.value.line == line


def test_a_truncated_archive_is_refused(saved):
    with pytest.raises(FileError, match="cut short"):
        read_cubes(saved(gzip.compress(CUBE.encode())[:-12]))


def test_a_failed_write_leaves_the_old_file(saved):
    path = saved("old")
    with pytest.raises(ZeroDivisionError), atomic_write(path) as file:
        file.write(b"half")
        file.write(bytes(1 // 0))
    assert [(each.name, each.read_text()) for each in path.parent.iterdir()] == [
        ("file.csv", "old")
    ]


def test_a_raw_cube_is_summed_by_netting_set_at_depth_0(saved):
    rows = CUBE.splitlines()[1:]
    trades = [row.replace("A,,", name) for name in ("T1,N,", "T2,N,", "T3,M,") for row in rows]
    deeper = [row.replace(",0,3", ",1,99") for row in trades if row.endswith(",0,3")]
    with pytest.warns(InputWarning, match="before any collateral"):
        cubes = read_cubes(saved("\n".join([CUBE.split()[0], *trades, *deeper, ""])))
    assert {name: cube.values.tolist() for name, cube in cubes.items()} == {
        "M": [[1.5, 3], [-2, 4]],
        "N": [[3, 6], [-4, 8]],
    }


@pytest.mark.parametrize("separator", ",;\t|:~ ")
def test_an_old_header_and_any_separator(saved, separator):
    rows = [row.split(",") for row in CUBE.lstrip("#").splitlines()]
    content = "".join(separator.join(row[:5] + row[6:]) + "\n" for row in rows)
    assert read_cubes(saved(content))["A"].values.tolist() == [[1.5, 3], [-2, 4]]


SPARSE = """# asof : 2025-01-01
# numIds : 2
# numDates : 2
# samples : 30
# depth : 2
# dates :
# 2026-01-01
# 2027-01-01
#id,date,sample,depth,value
0,0,0,0,7
0,1,0,0,1.5
0,1,0,1,99
1,1,0,0,2
1,1,29,0,-4
"""


@pytest.mark.filterwarnings("ignore::dro_xva.InputWarning")
def test_a_sparse_cube_takes_its_shape_from_its_header(saved):
    values = read_cubes(saved(SPARSE))["file"].values
    assert values.shape == (30, 2) and values[values != 0].tolist() == [3.5, -4]
    for content, cause in (
        (SPARSE + "1,1,29,0,-4\n", "line 15.*repeated"),
        (SPARSE + "1,3,0,0,1\n", "allows up to 2"),
        (SPARSE.replace("samples : 30", "samples : 4000000000"), "--max-cells"),
        (SPARSE + "".join(f"1,2,{sample},0,1\n" for sample in range(25)), "cut short"),
        (SPARSE[:80], "ends before"),
    ):
        with pytest.raises(FileError, match=cause):
            read_cubes(saved(content))
