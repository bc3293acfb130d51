"""The relaxed AC optimal transmission switching problem under GIC, after Lu et al., section II.

Leaving out a layer only drops constraints, so every choice of layers bounds the same problem from below.
"""

from dataclasses import dataclass

import pyomo.core as pyo

from optimizer.bounds import ac_terms, decisions, gic_terms
from optimizer.bounds.envelopes import Model
from optimizer.formulation.economic import EconomicProblem


@dataclass(frozen=True)
class Detail:
    reactive: bool = True  # voltages and reactive power, as second-order cones
    angles: bool = True  # the quadratic-convex envelopes that tie flows to angles; needs `reactive`
    gic: bool = True  # the switched DC circuit, heating and reactive losses


FULL = Detail()


def relaxation(problem: EconomicProblem, layers: Detail = FULL) -> Model:
    m = pyo.ConcreteModel()
    m.rows, m.squares, m.discs = pyo.ConstraintList(), [], []
    m.one = pyo.Var(bounds=(1, 1))

    decisions.breakers(m, problem, whole_lines=layers.gic or layers.angles)
    decisions.generation(m, problem)
    decisions.shedding(m, problem)
    m.cost = pyo.Objective(expr=m.generation_cost + m.shedding_cost)

    if layers.reactive:
        ac_terms.voltages(m, problem)
        ac_terms.branch_flows(m, problem)
    else:
        ac_terms.active_flows(m, problem)
    if layers.angles:
        ac_terms.angle_envelopes(m, problem)

    m.gic_loss, m.transformers, m.high_voltage = [0.0] * len(problem.grid.buses), [], []
    if layers.gic:
        gic_terms.heating(m, problem, reactive=layers.reactive)
        if layers.reactive:
            gic_terms.reactive_losses(m, problem)
        gic_terms.dc_circuit(m, problem)
        decisions.stay_connected(m, problem)

    ac_terms.power_balance(m, problem, reactive=layers.reactive)
    return m
