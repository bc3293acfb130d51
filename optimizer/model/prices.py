"""The prices that a policy sets for a grid, with their defaults."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.grid import Grid
from optimizer.model.policy import Policy

ECONOMIC_SHED_PRICE = 1000.0
REGULATION_SHARE = 0.005
"""A unit follows changes in losses by up to this share of its capacity without being told to."""

_LEAST_REDISPATCH_PRICE = 10.0
_MW_MOVED_PER_ACTION = 100
_MW_MOVED_PER_CONTROL = 20
_MW_MOVED_PER_MW_SHED = 50


@dataclass(frozen=True)
class Prices:
    shed: float  # $ per MW and per Mvar
    action: float  # $ per switching
    redispatch: float  # $ per MW
    control: float  # $ for each unit, set-point or load touched

    @classmethod
    def of(cls, grid: Grid, policy: Policy) -> Self:
        def chosen(value: float | None, default: float) -> float:
            return default if value is None else value

        if policy.name == "economic":
            return cls(chosen(policy.shed_price, ECONOMIC_SHED_PRICE), 0.0, 0.0, 0.0)
        # Moving a MW costs more than the dearest MW could save, so nothing moves for economy alone.
        dearest = max(math.ceil(dearest_mw(grid)), _LEAST_REDISPATCH_PRICE)
        redispatch = chosen(policy.redispatch_price, dearest)
        return cls(
            shed=chosen(policy.shed_price, max(ECONOMIC_SHED_PRICE, _MW_MOVED_PER_MW_SHED * redispatch)),
            action=chosen(policy.action_price, _MW_MOVED_PER_ACTION * dearest),
            redispatch=redispatch,
            control=chosen(policy.control_price, _MW_MOVED_PER_CONTROL * dearest),
        )


def dearest_mw(grid: Grid) -> float:
    """The highest marginal cost of any unit, at no more output than the grid's whole load."""
    gen = grid.generators
    most = np.minimum(gen.p_max_mw, np.abs(grid.buses.load_mw).sum())
    slope = np.zeros(len(gen))
    np.maximum.at(slope, grid.cost_pieces.generator, np.abs(grid.cost_pieces.slope))
    return float((np.abs(gen.cost_linear) + 2 * gen.cost_quadratic * most + slope).max(initial=0.0))


def regulation_mw(grid: Grid) -> Floats:
    """By generator. Capacity counts up to the grid's whole load, as some files give a unit no real limit."""
    capacity = np.minimum(np.abs(grid.generators.p_max_mw), np.abs(grid.buses.load_mw).sum())
    return np.asarray(REGULATION_SHARE * capacity)
