import csv

import pytest
from matplotlib.image import imread

from tests.daemon.cli.command import assert_bad_input, stormswitch

G22, G23 = "branch:16-46:1", "branch:18-47:1"


@pytest.fixture(scope="module")
def study(bundled_case, tmp_path_factory):
    """A mild field and a severe one, northward and eastward, on a grid with awkward names."""
    folder = tmp_path_factory.mktemp("study")
    (case := folder / "grid.m").write_text(bundled_case.read_text().replace("'G23'", "'=$G_{23$'"))
    fields = ("--field", "1V/km", "--field", "12V/mile", "--field", "1000mV/km")
    ran = stormswitch(
        "study", case, *fields, "--out", folder / "out", "--step", 90, "--budget", 60, "--gap", 0.3, "--json"
    )
    assert ran.status == 0, ran.err
    return ran.json, folder / "out"


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def results(study):
    return {
        (row["field"], int(row["bearing_deg"]), row["case"]): row for row in rows_of(study[1] / "results.csv")
    }


def test_there_is_a_row_for_each_strength_bearing_and_case(results):
    cases = ("C1", "C2", "C3", "C4")
    assert list(results) == [(f, b, c) for f in ("1000mV/km", "12V/mile") for b in (0, 90) for c in cases]


def test_in_a_mild_field_every_case_is_safe_and_more_freedom_costs_no_more(results):
    c1, c2, c3, c4 = (results["1000mV/km", 90, case] for case in ("C1", "C2", "C3", "C4"))
    assert [row["status"] for row in (c1, c2, c3, c4)] == ["within_curves", "safe", "safe", "safe"]
    assert (c3["opened"], c4["opened"]) == (c1["opened"], "")
    assert float(c4["cost"]) == pytest.approx(63_429, rel=1e-3)  # the reference cost with no field
    assert float(c2["lower_bound"]) <= float(c2["cost"]) <= min(float(c3["cost"]), float(c4["cost"])) + 1
    assert float(c4["saved_by_c2"]) == pytest.approx(1 - float(c2["cost"]) / float(c4["cost"]))


def test_a_topology_past_the_end_of_a_curve_has_no_cost_and_names_the_transformers(results):
    c1, c2, c4 = (results["12V/mile", 90, case] for case in ("C1", "C2", "C4"))
    assert (c1["status"], c2["status"], c4["status"]) == ("overheats", "safe", "past_curve_end")
    assert (c4["cost"], c4["shed_mw"], c4["saved_by_c2"], c4["overheated"]) == ("", "", "", f"{G22} {G23}")


def test_overheating_agrees_with_the_gic_command_and_names_stay_text(study, bundled_case):
    gic = stormswitch("gic", bundled_case, "--field", "12V/mile", "--bearing", 90, "--json").json
    rows = rows_of(study[1] / "overheated.csv")
    row = next(r for r in rows if (r["bearing_deg"], r["topology"], r["transformer"]) == ("90", "C4", G23))
    assert float(row["gic_a"]) == pytest.approx(
        next(t["gic_a"] for t in gic["transformers"] if t["id"] == G23)
    )
    assert row["name"] == "'=$G_{23$"
    assert {r["field"] for r in rows} == {"12V/mile"}


def test_the_summary_counts_the_safe_bearings(study, results):
    for row in study[0]["summary"]:
        statuses = [results[row["field"], bearing, row["case"]]["status"] for bearing in (0, 90)]
        assert row["safe_bearings"] == sum(status in ("safe", "within_curves") for status in statuses)
    assert len(study[0]["summary"]) == 8


def test_the_saved_plans_verify(study, bundled_case):
    plans = sorted((study[1] / "plans").iterdir())
    assert [stormswitch("verify", bundled_case, path).status for path in plans] == [0] * 5


@pytest.mark.parametrize("name", ["cost", "overheated", "savings", "topology"])
def test_each_plot_is_a_picture_with_data_in_colour(study, name):
    image = imread(study[1] / f"{name}.png")
    assert (abs(image[..., 0] - image[..., 2]) > 0.3).sum() > 300


def test_a_folder_that_cannot_be_made_is_bad_input(bundled_case, tmp_path):
    (taken := tmp_path / "taken").write_text("")
    assert_bad_input(
        stormswitch("study", bundled_case, "--field", "1V/km", "--out", taken), "taken: File exists"
    )
