import csv
import math

from daemon.tables import write_csv


def test_text_never_becomes_a_formula_and_numbers_stay_numbers(tmp_path):
    cells = ["=1+1", "+A", "-A", "@A", " =A", 'Zürich, "T1"', -1.5, None, math.nan]
    write_csv(tmp_path / "t.csv", ["=name"], [cells])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=name"], ["'=1+1", "'+A", "'-A", "'@A", "' =A", 'Zürich, "T1"', "-1.5", "", ""]]
