"""The relaxed AC optimal transmission switching problem under GIC, after Lu et al., section II.

Leaving out a layer only drops constraints, so every choice of layers bounds the same problem from below.
"""

from dataclasses import dataclass

import pyomo.core as pyo

from optimizer.bounds import ac_terms, decisions, gic_terms
from optimizer.bounds.envelopes import Model
from optimizer.formulation.economic import EconomicProblem


@dataclass(frozen=True)
class Layers:
    reactive: bool = True  # voltages and reactive power, as second-order cones
    angles: bool = True  # the quadratic-convex envelopes that tie flows to angles; needs `reactive`
    gic: bool = True  # the switched DC circuit, heating and reactive losses


FULL = Layers()


def relaxation(posed: EconomicProblem, layers: Layers = FULL) -> Model:
    m = pyo.ConcreteModel()
    m.rows, m.squares, m.discs = pyo.ConstraintList(), [], []
    m.one = pyo.Var(bounds=(1, 1))

    decisions.breakers(m, posed, whole_lines=layers.gic or layers.angles)
    decisions.generation(m, posed)
    decisions.shedding(m, posed)
    m.cost = pyo.Objective(expr=m.generation_cost + m.shedding_cost)

    if layers.reactive:
        ac_terms.voltages(m, posed)
        ac_terms.branch_flows(m, posed)
    else:
        ac_terms.active_flows(m, posed)
    if layers.angles:
        ac_terms.angle_envelopes(m, posed)

    m.gic_loss, m.transformers, m.high_voltage = [0.0] * len(posed.grid.buses), [], []
    if layers.gic:
        gic_terms.heating(m, posed, reactive=layers.reactive)
        if layers.reactive:
            gic_terms.reactive_losses(m, posed)
        gic_terms.dc_circuit(m, posed)
        decisions.stay_connected(m, posed)

    ac_terms.power_balance(m, posed, reactive=layers.reactive)
    return m
