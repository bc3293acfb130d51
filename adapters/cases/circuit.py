"""Builds the DC circuit, and the weights that turn winding currents into effective GIC."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from optimizer.model.arrays import NONE
from optimizer.model.grid import DcEdges, DcNodes, Transformers, Windings

PHASES = 3
LEAST_OHMS = 1e-6  # stands for a solid connection
_NEUTRAL_TRANSFORMER = 7  # its place among the columns of DcEdges


class CircuitBuilder:
    def __init__(self) -> None:
        self._nodes: list[tuple[str, float]] = []
        self._edges: list[list[float]] = []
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
            self._edges[edge][_NEUTRAL_TRANSFORMER] = len(self._transformers)
        self._windings += [(len(self._transformers), edge, turns) for edge, turns in windings]
        self._transformers.append((branch, high_bus, k_factor, blocked))

    def tables(self) -> tuple[DcNodes, DcEdges, Transformers, Windings]:
        names = tuple(name for name, _ in self._nodes)
        return (
            DcNodes(names, np.array([siemens for _, siemens in self._nodes], dtype=float)),
            DcEdges(*_columns(self._edges, "iifiiiiii")),
            Transformers(*_columns(self._transformers, "iifb")),
            Windings(*_columns(self._windings, "iif")),
        )


def _columns(rows: Sequence[Sequence[float]], kinds: str) -> list[Any]:
    return [
        np.array([row[at] for row in rows], dtype={"i": np.int64, "f": float, "b": bool}[kind])
        for at, kind in enumerate(kinds)
    ]
