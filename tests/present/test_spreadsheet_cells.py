"""No name becomes a formula in a CSV file, whatever blank space comes before its sign."""

import csv

import seqsel
from seqsel.models import Normal
from seqsel.present.spreadsheet import columns, write_csv

FORMULAS = ["=1+1", "\n=1+2", "\r\n+1", " \n @A1", "\x0b-1", "\xa0=A1", "\tA1"]
PLAIN = ["a=1", "two\n=lines", " spaced"]


def test_a_formula_after_any_blank_gets_an_apostrophe(tmp_path):
    systems = {name: Normal(mean=9 * i) for i, name in enumerate(FORMULAS + PLAIN)}
    result = seqsel.select(systems, delta=1, goal="min", seed=1)
    write_csv(columns(result._snapshot), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        names = [row["system"] for row in csv.DictReader(file)]
    assert names == [f"'{name}" for name in FORMULAS] + PLAIN
