"""One cube and its curves, in random mixes of the forms in which people and programs save them."""

import csv
import datetime
import gzip
import io
import json
import random
import unicodedata

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from dro_xva.cli import main

NAME, TODAY = "Société A", datetime.date(2026, 1, 15)
DAYS = [datetime.date(*it, 15) for it in ((2026, 7), (2027, 1), (2027, 7), (2029, 1))]
MONTHS = [6, 12, 18, 36]
VALUES = np.array(
    [
        [1200.125, -310.5, 4250.75, 980.0],
        [-640.25, 2210.375, 15.5, -7300.0],
        [75.0, 830.625, -1999.125, 12040.25],
    ]
)
FACTORS = np.array([0.8, 0.625, 0.5, 0.4])
HAZARDS, RECOVERY = np.array([0.0125, 0.02, 0.0275, 0.035]), 0.25
TENORS = [
    ["6M", "1Y", "18M", "3Y"],
    ["6 Mo", "1 Yr", "18 Mo", "3 Yr"],
    ["6 months", "1 year", "1 year 6 months", "3 years"],
    ["6m", "12m", "1y6m", "36m"],
]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%Y-%m-%d 00:00:00"]


def by_hand(times):
    survival = np.exp(-np.cumsum(HAZARDS * np.diff(times, prepend=0)))
    defaults = -np.diff(survival, prepend=1)
    return survival, (1 - RECOVERY) * defaults @ VALUES.clip(0).mean(axis=0)


class Percent(float):
    """A fraction that is shown with a percent sign."""


class Mix:
    """Writes both files. `flags` are those that the forms need, and `forms` what was drawn."""

    def __init__(self, seed, folder):
        self.random, self.folder, self.flags, self.forms = random.Random(seed), folder, [], []
        self.calendar = self.pick(True, False)
        times = [(it - TODAY).days / 365 for it in DAYS] if self.calendar else np.divide(MONTHS, 12)
        self.survival, self.cva = by_hand(times)
        self.units, self.above = [], {"cube": [], "curves": []}
        if self.calendar:
            if (teller := self.pick("flag", "cube", "curves")) == "flag":
                self.flags += ["--today", str(TODAY)]
            else:
                self.above[teller].append([self.pick("As of", "Valuation date:"), TODAY])
        self.cube, self.curves = self.write_cube(), self.write_curves()
        if self.units:
            self.flags += ["--tenor-unit", ",".join(self.units)]

    def pick(self, *choices):
        self.forms.append(choice := self.random.choice(choices))
        return choice

    def sometimes(self, form, share=0.25):
        if drawn := self.random.random() < share:
            self.forms.append(form)
        return drawn

    def axis(self, role):
        form = self.pick("dates" if self.calendar else "years", "tenors", "months")
        if form == "months":
            self.units.append(f"{role}=months")
            return "tenor", MONTHS
        if form == "tenors":
            return "tenor", self.pick(*TENORS)
        return ("date", DAYS) if self.calendar else ("time", [it / 12 for it in MONTHS])

    def write_cube(self):
        layout = self.pick("wide", "long", "transposed", "matrix")
        if layout == "matrix":
            return self.write_matrix()
        (axis, moments), values, first = self.axis("cube"), VALUES, self.pick(0, 1)
        if undiscounted := layout != "wide" and self.sometimes("undiscounted"):
            values = VALUES / FACTORS
            self.flags.append("--undiscounted")
        path = self.pick("path", "scenario", "sample")
        if layout == "wide":
            header = [path, *moments]
            rows = [[at + first, *row] for at, row in enumerate(values.tolist())]
        elif layout == "long":
            header = [path, axis, self.pick("value", "npv", "mtm")]
            rows = [[i + first, moments[j], float(it)] for (i, j), it in np.ndenumerate(values)]
        else:
            stem = self.pick("", "Path ", "V", "X")
            header = [axis, *(f"{stem}{at + first}" for at in range(len(values)))]
            rows = [[it, *row] for it, row in zip(moments, values.T.tolist(), strict=True)]
        if undiscounted:
            header.append("discount_factor")
            rows = [[*row, float(FACTORS[at % 4])] for at, row in enumerate(rows)]
        if layout != "transposed" and self.sometimes("named", 0.5):
            header, rows = ["netting_set", *header], [[NAME, *row] for row in rows]
        return self.save("cube", header, rows)

    def write_matrix(self):
        form, path = self.pick("npy", "savetxt", "ascii", "pandas", "R"), self.folder / "cube"
        moments = DAYS if self.calendar else [it / 12 for it in MONTHS]
        self.flags += ["--dates", ",".join(map(str, moments))]
        if self.above["cube"]:
            self.flags += ["--today", str(TODAY)]
        lines = [",".join(map(str, row)) for row in VALUES]
        with path.open("wb") as file:
            if form == "npy":
                np.save(file, VALUES)
            elif form == "pandas":
                lines = [",0,1,2,3", *(f"{at},{it}" for at, it in enumerate(lines))]
            elif form == "R":
                lines = [
                    '"","V1","V2","V3","V4"',
                    *(f'"{i + 1}",{it}' for i, it in enumerate(lines)),
                ]
            else:
                np.savetxt(file, VALUES, "%16.7e" if form == "ascii" else "%.18e")
            if form in ("pandas", "R"):
                file.write("\n".join([*lines, ""]).encode())
        return path

    def rates(self, name, fractions):
        units = ["", "in cells", "%"] * 3 + ["both"] + ["_bp"] * 3 * name.endswith("hazard")
        if (unit := self.pick(*units)) in ("%", "_bp"):
            size = 100 if unit == "%" else 1e4
            return name + unit.replace("%", " (%)"), [float(size * it) for it in fractions]
        return name + " %" * (unit == "both"), list(map(Percent if unit else float, fractions))

    def write_curves(self):
        curve = self.pick("hazard", "survival")
        quotes = HAZARDS if curve == "hazard" else self.survival
        columns = [self.axis("curves"), self.rates(f"counterparty_{curve}", quotes)]
        if (recovery := self.pick("column", "above", "flag")) == "column":
            columns.append(self.rates("counterparty_recovery", [RECOVERY] * 4))
        elif recovery == "above":
            rate = self.pick(float, Percent)(RECOVERY)
            self.above["curves"].append([self.pick("Recovery", "Recovery rate"), rate])
        else:
            self.flags += ["--counterparty-recovery", str(RECOVERY)]
        if self.sometimes("named", 0.5):
            decomposed = unicodedata.normalize("NFD", NAME)
            name = self.pick(NAME, NAME.upper(), f" {NAME}".replace(" ", "  "), decomposed, "*")
            columns.append(("netting_set", [name] * 4))
        self.random.shuffle(columns)
        header, cells = zip(*columns, strict=True)
        return self.save("curves", list(header), [list(it) for it in zip(*cells, strict=True)])

    def save(self, role, header, rows):
        above, path = self.above[role], self.folder / role
        kind = self.pick("text", "text", "workbook", *["parquet"] * (not above))
        case = self.pick(str, str.upper, lambda it: it.replace("_", " ").title())
        header = [case(it) if isinstance(it, str) else it for it in header]
        if self.sometimes("shuffled"):
            self.random.shuffle(rows)
        if self.sometimes("remarks"):
            header = [*header, self.pick("Remarks", "comment", "Desk")]
            rows = [[*row, self.random.choice(["checked", "stale; ask, then", ""])] for row in rows]
        if self.sometimes("index"):
            name, first = self.pick(("", 0), ("", 1), ("Unnamed: 0", 0), ("index", 0), ("X", 1))
            header = [name or "__index_level_0__" * (kind == "parquet"), *header]
            rows = [[at, *row] for at, row in enumerate(rows, first)]
        if kind == "parquet":
            pl.DataFrame(rows, list(map(str, header)), orient="row").write_parquet(path)
            return path
        if self.sometimes("title"):
            above = [[self.pick("Exposure report", "Crédit desk, month end")], *above]
        gap = [[]] * self.sometimes("gap")
        (self.workbook if kind == "workbook" else self.text)(path, [*above, *gap, header, *rows])
        return path

    def workbook(self, path, rows):
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
            if self.sometimes("cover"):
                book.add_worksheet("About").write(0, 0, "Prepared by the desk")
            sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.00%"})
            top, left = self.pick((0, 0), (0, 0), (1, 1))
            for line, row in enumerate(rows, top):
                for place, cell in enumerate(row, left):
                    sheet.write(line, place, cell, *[percent] * isinstance(cell, Percent))

    def text(self, path, rows):
        separator, mark = self.pick(",.", ",.", ";,", ";.", "\t.", "\t,", "|.", ",,")
        dates, grouped = self.pick(*DATES), "," * self.sometimes("thousands")

        def spelled(cell):
            if isinstance(cell, datetime.date):
                return cell.strftime(dates)
            if not isinstance(cell, float):
                return str(cell)
            text = f"{100 * cell:.12g}%" if isinstance(cell, Percent) else f"{cell:{grouped}.14g}"
            return text.translate(str.maketrans(".,", ",.")) if mark == "," else text

        width = max(map(len, rows)) * self.sometimes("padded", 0.5)
        writer = csv.writer(
            text := io.StringIO(),
            delimiter=separator,
            lineterminator=self.pick("\n", "\r\n"),
            quoting=csv.QUOTE_ALL if self.sometimes("quoted") else csv.QUOTE_MINIMAL,
        )
        writer.writerows([*map(spelled, row), *[""] * (width - len(row))] for row in rows)
        encoding, content = self.pick("utf-8", "utf-8-sig", "utf-16", "cp1252"), text.getvalue()
        if encoding == "cp1252":
            content = unicodedata.normalize("NFC", content)
        content = content.encode(encoding)
        path.write_bytes(gzip.compress(content) if self.sometimes("gzip", 0.1) else content)


def priced(mix, capsys):
    """The CVA, or else the message."""
    words = ["price", mix.cube, "--curves", mix.curves, *mix.flags]
    with pytest.raises(SystemExit) as stop:
        main([*map(str, words), "--measure", "cva", "--radius", "0", "--json"])
    output = capsys.readouterr()
    return output.err if stop.value.code else json.loads(output.out)["results"][0]["baseline"]


def test_any_mix_gives_the_clean_number_or_names_the_doubt(tmp_path, capsys):
    seeds, read = range(48), 0
    for seed in seeds:
        mix = Mix(seed, tmp_path)
        if isinstance(outcome := priced(mix, capsys), str):
            # A typed 0.25 under a name that ends in % may be 25% or 0.25%.
            in_doubt = "both" in mix.forms and "a unit of their own" in outcome
            assert in_doubt, (seed, mix.forms, outcome)
        else:
            assert outcome == pytest.approx(mix.cva, rel=1e-9), (seed, mix.forms)
            read += 1
    assert read >= 0.85 * len(seeds)
