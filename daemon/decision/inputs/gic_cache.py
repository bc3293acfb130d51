"""What a field does to the transformers, by which fields are ranked and their changes are judged."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from optimizer.model.arrays import Bools, Floats
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.state import GridState
from optimizer.physics.gic import Circuit, Exposure, worst
from optimizer.physics.topology import running_units

_TOPOLOGIES_KEPT = 6  # as it stands, restored and advised, before and after a switching


class GicCache:
    """Keeps the last few factorised circuits, and each field's results for as long as the field lives."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._volts: WeakKeyDictionary[Field, Floats] = WeakKeyDictionary()
        self._circuits: dict[bytes, tuple[Circuit, WeakKeyDictionary[Field, Floats]]] = {}

    def gic_a(self, fields: Sequence[Field], state: GridState, closed: Bools) -> Floats:
        """Field by transformer."""
        parts = (closed, state.closed, state.in_service, state.neutral_blocked, state.shunt_mvar < 0)
        key = b"".join(part.tobytes() for part in parts)
        if (entry := self._circuits.pop(key, None)) is None:
            circuit = Circuit(self._grid, closed, running_units(self._grid, state, closed), state)
            entry = circuit, WeakKeyDictionary()
        self._circuits[key] = circuit, known = entry
        if len(self._circuits) > _TOPOLOGIES_KEPT:
            del self._circuits[next(iter(self._circuits))]
        rows = np.empty((len(fields), len(self._grid.transformers)))
        for row, field in enumerate(fields):
            if (gic_a := known.get(field)) is None:
                if (volts := self._volts.get(field)) is None:
                    volts = self._volts[field] = Exposure(self._grid, [field]).volts
                gic_a = known[field] = worst(circuit.signed_gic(volts))
            rows[row] = gic_a
        return rows
