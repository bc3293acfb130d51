from dataclasses import replace

import numpy as np
import pytest

from optimizer.errors import InputError
from optimizer.model.heating import Curve, Heating
from tests.optimizer.grids import problem_on, small_grid


def test_the_default_curve_is_flat_then_linear_then_ends():
    curves = Heating().for_grid(small_grid(0))
    assert curves.allowed(np.array([76.0, 96.6, 146.31, 146.32])) == pytest.approx([1, 0.8271, 0.5, 0])


def test_a_named_curve_applies_to_its_own_transformer():
    curves = Heating(by_transformer={"branch:5-1:1": Curve("old", (10, 20), (1, 0.4))}).for_grid(
        small_grid(0)
    )
    assert curves.allowed(np.full(4, 15.0)) == pytest.approx([0.7, 1, 1, 1])


@pytest.mark.parametrize(
    ("gic", "allowed"), [((), ()), ((2, 1), (1, 1)), ((1, 2), (0.5, 0.9)), ((1,), (80,))]
)
def test_a_curve_that_makes_no_sense_is_refused(gic, allowed):
    with pytest.raises(InputError, match="curve 'odd'"):
        Curve("odd", gic, allowed)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("branches", "to_bus", 99, "branches, row 2: to_bus refers to a row that does not exist"),
        ("branches", "x", np.nan, "branches, row 2: x is not a finite number"),
        ("buses", "number", 1, "bus:1: it appears more than once"),
        ("generators", "p_min_mw", 1e4, "gen:6:1: its lowest MW is above its highest"),
    ],
)
def test_a_faulty_grid_names_the_place_and_the_cause(table, column, value, message):
    grid = small_grid(0)
    values = getattr(getattr(grid, table), column).copy()
    values[1] = value
    with pytest.raises(InputError, match=message):
        replace(grid, **{table: replace(getattr(grid, table), **{column: values})})


def test_a_policy_that_names_unknown_equipment_is_refused():
    with pytest.raises(InputError, match=r"never_switch.*branch:1-9:1"):
        problem_on(small_grid(0), 1.0, never_switch=frozenset({"branch:1-9:1"}))


def test_no_field_is_not_a_quiet_field():
    with pytest.raises(InputError, match="no field"):
        replace(problem_on(small_grid(0), 1.0), fields=())
