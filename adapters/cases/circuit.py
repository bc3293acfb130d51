"""Builds the DC circuit, and the weights that turn winding currents into effective GIC."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optimizer.model.arrays import NONE
from optimizer.model.grid import DcEdges, DcNodes, Transformers, Windings
from optimizer.physics.gic_sensitivity import ConductanceChange

PHASES = 3
LEAST_OHMS = 1e-6  # stands for a solid connection
_NEUTRAL_TRANSFORMER = 7  # its place among the columns of DcEdges

# How many times too high or too low an estimated resistance may well be.
FROM_AC_RESISTANCE = 1.2  # skin effect and conductor temperature
FROM_RULE_OF_THUMB = 2.0


@dataclass(frozen=True)
class Estimate:
    """A value that stands in for missing data, and the changes to the circuit that the truth might make."""

    equipment: str
    quantity: str
    assumed: str
    changes: tuple[ConductanceChange, ...]


class CircuitBuilder:
    def __init__(self) -> None:
        self.estimates: list[Estimate] = []
        self._nodes: list[tuple[str, float]] = []
        self._edges: list[list[Any]] = []
        self._transformers: list[tuple[int, int, float, bool]] = []
        self._windings: list[tuple[int, int, float]] = []

    def node(self, name: str, earth_siemens: float = 0.0) -> int:
        self._nodes.append((name, min(earth_siemens, 1 / LEAST_OHMS)))
        return len(self._nodes) - 1

    def edge(
        self,
        start: int,
        end: int,
        ohms: float,
        *,
        branch: int = NONE,
        generator: int = NONE,
        shunt: int = NONE,
        route: tuple[int, int] = (NONE, NONE),
    ) -> int:
        """`ohms` is for the three phases in parallel. `route` is the buses at the ends of a line."""
        self._edges.append([start, end, 1 / max(ohms, LEAST_OHMS), branch, generator, *route, NONE, shunt])
        return len(self._edges) - 1

    @property
    def next_transformer(self) -> int:
        return len(self._transformers)

    def transformer(
        self,
        branch: int,
        high_bus: int,
        k_factor: float,
        windings: Iterable[tuple[int, float]],
        neutrals: Iterable[int],
        *,
        blocked: bool = False,
    ) -> None:
        """Each winding is an edge that runs toward the neutral, with its turns over the high side's.

        `neutrals` are the edges that a blocker interrupts, and `blocked` says whether one does so now.
        """
        for edge in neutrals:
            self._edges[edge][_NEUTRAL_TRANSFORMER] = self.next_transformer
        self._windings += [(self.next_transformer, edge, turns) for edge, turns in windings]
        self._transformers.append((branch, high_bus, k_factor, blocked))

    def scaled(self, edge: int, factor: float) -> ConductanceChange:
        """The change that multiplies an edge's conductance."""
        start, end, siemens, *_ = self._edges[edge]
        return ConductanceChange(start, end, siemens * (factor - 1), edge)

    def estimated_edge(self, edge: int, equipment: str, quantity: str, doubt: float) -> None:
        changes = self.scaled(edge, doubt), self.scaled(edge, 1 / doubt)
        ohms = PHASES / self._edges[edge][2]
        self.estimates.append(Estimate(equipment, quantity, f"{ohms:.3g} ohm per phase", changes))

    def estimated_ground(self, node: int) -> None:
        name, siemens = self._nodes[node]
        factors = FROM_RULE_OF_THUMB, 1 / FROM_RULE_OF_THUMB
        changes = tuple(ConductanceChange(node, NONE, siemens * (factor - 1)) for factor in factors)
        self.estimates.append(Estimate(name, "grounding resistance", f"{1 / siemens:.3g} ohm", changes))

    def tables(self) -> tuple[DcNodes, DcEdges, Transformers, Windings]:
        names = tuple(name for name, _ in self._nodes)
        return (
            DcNodes(names, np.array([siemens for _, siemens in self._nodes], dtype=float)),
            DcEdges(*_columns(self._edges, "iifiiiiii")),
            Transformers(*_columns(self._transformers, "iifb")),
            Windings(*_columns(self._windings, "iif")),
        )


def _columns(rows: Sequence[Sequence[float]], kinds: str) -> list[Any]:
    table = np.array(rows, dtype=float).reshape(-1, len(kinds))
    return [
        table[:, at].astype({"i": np.int64, "f": float, "b": bool}[kind]) for at, kind in enumerate(kinds)
    ]
