"""How far GIC would move if one conductance of the DC circuit were different."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimizer.model.arrays import NONE, Floats
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.state import GridState
from optimizer.physics.gic import PHASES, Circuit, Exposure, worst

_SOLVED_TOGETHER = 64  # bounds the memory of a batch


class ConductanceChange(NamedTuple):
    """Conductance added between two DC nodes, or between a node and the earth (`to_node` is NONE)."""

    from_node: int
    to_node: int
    siemens: float  # the three phases in parallel; negative takes some away
    edge: int = NONE  # the edge that it changes, if it is not a new path
    transformer: int = NONE  # for a new path: whose high-side winding it is


def gic_shifts(grid: Grid, field: Field, changes: Sequence[ConductanceChange]) -> tuple[Floats, list[int]]:
    """For each change alone: the largest move in any transformer's effective GIC, and that transformer.

    Exact, by the Sherman-Morrison formula: an added conductance g across a voltage u and a driving-point
    resistance z carries g u / (1 + g z), and the rest of the circuit sees that current as a source.
    """
    edges, circuit = grid.dc_edges, Circuit.of(grid, GridState.of_case(grid))
    volts = Exposure(grid, [field]).volts
    before = circuit.signed_gic(volts)
    # Every array ends in a spare row, which NONE picks: the earth, no edge, or no transformer.
    source = np.zeros((circuit.size + 1, 2))
    np.add.at(source, edges.to_node, circuit.siemens[:, None] * volts)
    np.subtract.at(source, edges.from_node, circuit.siemens[:, None] * volts)
    potential = _potentials(circuit, source)
    volts = np.pad(volts, ((0, 1), (0, 0)))
    present = np.append(circuit.present, True)
    shifts, moved = np.zeros(len(changes)), []
    for first in range(0, len(changes), _SOLVED_TOGETHER):
        batch = changes[first : first + _SOLVED_TOGETHER]
        start, end, siemens, edge, transformer = map(np.array, zip(*batch, strict=True))
        column, siemens = np.arange(len(batch)), siemens * present[edge]
        source = np.zeros((circuit.size + 1, len(batch)))
        source[end, column] += 1
        source[start, column] -= 1
        response = _potentials(circuit, source)
        resistance = response[end, column] - response[start, column]
        drop = potential[start] - potential[end] + volts[edge]
        amps = (siemens / (1 + siemens * resistance) / PHASES)[:, None] * drop
        carried = np.zeros((len(edges) + 1, len(batch)))
        carried[:-1] = circuit.siemens[:, None] * (response[edges.from_node] - response[edges.to_node])
        carried[edge, column] += 1
        share = np.pad(grid.effective_gic @ carried[:-1], ((0, 1), (0, 0)))
        share[transformer, column] += 1
        shift = np.abs(worst(before[:, None] + share[:-1, :, None] * amps) - worst(before)[:, None])
        shifts[first : first + len(batch)] = shift.max(axis=0)
        moved += shift.argmax(axis=0).tolist()
    return shifts, moved


def _potentials(circuit: Circuit, source: Floats) -> Floats:
    return np.pad(circuit.factor.solve(source[:-1]), ((0, 1), (0, 0)))
