import gzip
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cases import table
from adapters.cases.load import load_case
from adapters.cases.review import map_coverage
from optimizer.errors import InputError
from optimizer.model.field import FieldMap
from tests.adapters.cases.samples import (
    GIC,
    MATPOWER,
    assert_same_grid,
    changed,
    eastward,
    load_matpower,
    load_psse,
    noted,
    raw,
)
from tests.adapters.cases.test_raw import three_windings

SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize(
    "files", [{"a.m": MATPOWER}, {"a.RAW": raw(), "a.gic": GIC}, {"a.raw": raw(35), "A.GIC": GIC}]
)
def test_how_a_case_was_saved_changes_nothing(tmp_path, files, way):
    grids = []
    for save in (str.encode, SAVED[way]):
        for name, text in files.items():
            (tmp_path / name).write_bytes(save(text.replace("Sub 1", "Sébec")))
        grids.append(load_case(tmp_path / next(iter(files))).grid)
    assert_same_grid(*grids)
    assert eastward(grids[1]).gic_a.min() > 100


def test_the_content_decides_the_format_and_gz_is_not_part_of_the_name(tmp_path):
    (tmp_path / "case.txt").write_text(MATPOWER)
    (tmp_path / "six.raw.gz").write_bytes(gzip.compress(raw().encode()))
    (tmp_path / "six.gic.gz").write_bytes(gzip.compress(GIC.encode()))
    assert load_case(tmp_path / "case.txt").report.format == "MATPOWER"
    case = load_case(tmp_path / "six.raw.gz")
    assert (case.grid.name, case.report.format) == ("six", "PSS/E .raw version 33 with .gic version 3")
    assert json.loads(json.dumps(case.report.to_json()))["read"]["transformers"] == 3


@pytest.mark.parametrize(
    ("text", "with_gic", "cause"),
    [
        (raw(), False, "no case.gic is beside it; name its .gic file with --gic-file"),
        (GIC, False, "is a .gic file"),
        (MATPOWER, True, "holds its own GIC tables"),
        ('{"bus": []}', False, "neither a MATPOWER case"),
        ("\n", False, "empty"),
    ],
)
def test_the_wrong_files_get_told_what_is_needed(tmp_path, text, with_gic, cause):
    (tmp_path / "case").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_case(tmp_path / "case", tmp_path / "other.gic" if with_gic else None)


def test_limits_on_lines_and_rows(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="line 1: is longer than the limit"):
        load_matpower(tmp_path, "%" * 1_000_001 + "\n" + MATPOWER)
    with pytest.raises(InputError, match="limit of 200 tables"):
        load_matpower(tmp_path, MATPOWER + "".join(f"mpc.a{n} = 1;" for n in range(200)))
    monkeypatch.setattr(table, "CASE_TABLE_ROWS", 20)
    with pytest.raises(InputError, match="limit of 20 rows"):
        load_matpower(tmp_path, MATPOWER + "mpc.more = [" + "1;" * 21 + "];")


@pytest.mark.parametrize(
    ("old", "new", "words", "items"),
    [
        ("33.955058 -84.679354", "-84.679354 33.955058", "look swapped", ["bus:50", "bus:60"]),
        ("33.955058 -84.679354", "33.955058 84.679354", "west of Greenwich", ["bus:50", "bus:60"]),
        ("33.955058 -84.679354", "0 0", "no coordinates", ["bus:50", "bus:60"]),
        ("33.955058 -84.679354", "52 13", "cover the United States", ["bus:50", "bus:60"]),
        ("33.955058 -84.679354", "43.955058 -84.679354", "much further apart", ["branch:40-50:1"]),
        ("33.955058 -84.679354", "34.310437 -86.365765", "both ends are at one place", ["branch:40-50:1"]),
        ("-84.679354;\n};", "-84.2;\n};", "different places", ["branch:50-60:1"]),
        ("0.01 0 500", "0.01 0 0", "transformer has no rating", ["branch:10-20:1"]),
        ("1.02 0 1", "1.02 0 0", "cut off", ["bus:10"]),
        (" 1 5 'Sub", " 1 0 'Sub", "path to earth", [""]),
    ],
)
def test_suspect_data_is_named(tmp_path, old, new, words, items):
    assert load_matpower(tmp_path).report.suspect == ()
    assert noted(load_matpower(tmp_path, changed(MATPOWER, old, new)).report.suspect, words) == items


def test_lines_off_a_map_are_named(tmp_path):
    grid = load_matpower(tmp_path).grid

    def reaching(west, columns):
        return map_coverage(grid, FieldMap(33.0, west, 0.5, 0.5, *np.ones((2, 5, columns))))

    assert reaching(-88.0, 9) is None
    assert reaching(-88.0, 5).items == ("branch:40-50:1",)
    assert "no data near the grid" in str(reaching(-120.0, 5))


WORDS = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "3",
    "20",
    "1e15",
    "1e-25",
    "1e999",
    "nan",
    "inf",
    "1.5",
    "Q",
    "x",
    "\n",
    *"'\",;/%[]{}=",
]
EDITS = st.lists(
    st.tuples(st.integers(0, 10_000), st.sampled_from(WORDS) | st.text(max_size=4)), min_size=1, max_size=4
)


def damaged(text, edits):
    parts = re.split(r"([\s,;]+)", text)
    for place, word in edits:
        parts[place * 2 % len(parts)] = word
    return "".join(parts)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("target", ["m", "raw 33", "raw 35", "three windings", "gic"])
@settings(max_examples=150)
@given(edits=EDITS)
def test_a_damaged_file_gives_a_usable_grid_or_an_error_that_names_it(tmp_path, target, edits):
    try:
        if target == "m":
            case = load_matpower(tmp_path, damaged(MATPOWER, edits))
        elif target == "gic":
            case = load_psse(tmp_path, raw(), damaged(GIC, edits))
        else:
            case = load_psse(
                tmp_path, damaged(raw(int(target[4:])) if "raw" in target else three_windings(), edits)
            )
    except InputError as error:
        outcome = str(error).startswith(str(tmp_path / "six."))
    else:
        outcome = np.isfinite(eastward(case.grid).gic_a).all()
    assert outcome
