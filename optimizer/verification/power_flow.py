"""The power flow again: the textbook's polar Newton on SciPy, with regulators switched between solves.

The unknowns are each live bus's angle and magnitude, each island's share of capacity, and each regulator's
place in its Mvar range. A first guess that is already a solution is confirmed without a factorisation.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from optimizer.model.arrays import Bools, Complexes, Floats, Ints
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint
from optimizer.model.state import GridState
from optimizer.verification.physics import Supply, mvar_limits, usable

_TOLERANCE_PU = 1e-6
_MOST_ITERATIONS, _MOST_SWITCHING_ROUNDS = 15, 60
# Regulators that keep leaving their Mvar limits switch one at a time, and in the end are left there.
_FREE_RELEASES, _MOST_RELEASES = 2, 6
_SHORTEST_STAGE = 0.01  # of the reactive loss, when it is raised in stages


def _selection(rows: Ints, columns: Ints, values: Floats | float, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((values + np.zeros(len(rows)), (rows, columns)), shape=shape)


class PolarPowerFlow:
    """`grid` has the state's taps and shunts in it."""

    def __init__(self, grid: Grid, state: GridState, supply: Supply) -> None:
        b, bus, gen, size = grid.branches, grid.buses, grid.generators, len(grid.buses)
        self._grid, self._state, self._supply, self._live = grid, state, supply, np.flatnonzero(supply.live)
        on = usable(grid, state.closed) & supply.live[b.from_bus]
        f, t, series = b.from_bus, b.to_bus, on / (b.r + 1j * b.x)
        ratio, half = b.tap * np.exp(1j * np.radians(b.shift_deg)), on * 0.5j * b.charging
        entries = [
            (series + half) / b.tap**2 + on * b.shunt_from,
            series + half + on * b.shunt_to,
            -series / ratio.conj(),
            -series / ratio,
        ]
        branches = sparse.csr_array(
            (np.concatenate(entries), (np.r_[f, t, f, t], np.r_[f, t, t, f])), shape=(size, size)
        )
        self._admittance = (
            branches + sparse.diags_array((bus.shunt_mw + 1j * bus.shunt_mvar) / grid.base_mva)
        ).tocsr()

        _, first, island = np.unique(supply.part[self._live], return_index=True, return_inverse=True)
        self._references = self._live[first]
        self._island = np.zeros(size, dtype=np.int64)
        self._island[self._live] = island
        capacity = np.maximum(gen.p_max_mw, 0) * supply.running
        none = np.bincount(self._island[gen.bus], capacity, len(first))[self._island[gen.bus]] == 0
        self.capacity_mw: Floats = np.where(none & supply.running, grid.base_mva, capacity)
        self._regulating: Bools = (
            supply.running & state.regulating & (supply.part[gen.regulated_bus] == supply.part[gen.bus])
        )
        units = np.flatnonzero(self._regulating)
        self._held, leader, regulator = np.unique(
            gen.regulated_bus[units], return_index=True, return_inverse=True
        )
        self._set_point = state.v_set_pu[units[leader]]
        self._members = _selection(units, regulator, 1.0, (len(gen), len(self._held)))
        self._at_bus = _selection(gen.bus, np.arange(len(gen)), 1 / grid.base_mva, (size, len(gen)))
        self._sharing = _selection(
            np.arange(len(gen)), self._island[gen.bus], self.capacity_mw, (len(gen), len(first))
        )

    def follow(self, loss_mvar: Floats, calm: OperatingPoint) -> OperatingPoint | None:
        """From the solution with no field, raising the loss in stages. None is collapse."""
        reached, stage, point = 0.0, 1.0, calm
        while reached < 1 and stage >= _SHORTEST_STAGE:
            if found := self.solve(min(reached + stage, 1.0) * loss_mvar, point):
                reached, point = reached + stage, found
            else:
                stage /= 2
        return point if reached >= 1 else None

    def solve(self, loss_mvar: Floats, guess: OperatingPoint) -> OperatingPoint | None:
        """The guess is where Newton's method starts, and has no other say."""
        gen, supply = self._grid.generators, self._supply
        magnitude, angle = np.where(guess.vm_pu > 0, guess.vm_pu, 1.0), np.radians(guess.va_deg)
        b = self._grid.branches
        for here, there in ((b.from_bus, b.to_bus), (b.to_bus, b.from_bus)):
            revived = (guess.vm_pu[here] == 0) & (guess.vm_pu[there] > 0)
            angle[here[revived]] = angle[there[revived]]
        moved = np.bincount(
            self._island[gen.bus], (guess.p_mw - self._state.p_mw) * supply.running, len(self._references)
        )
        share = moved / self._sharing.sum(axis=0)
        lowest, highest = self._mvar_range(self._output_mw(share))
        reach = self._members.T @ (highest - lowest)
        level = np.clip(self._members.T @ (guess.q_mvar - lowest) / np.maximum(reach, 1e-9), 0, 1)
        side = (level > 1 - 1e-9) * 1 - (level < 1e-9)  # -1 or 1 at a Mvar limit
        side[np.abs(magnitude[self._held] - self._set_point) < _TOLERANCE_PU] = 0

        releases = np.zeros(len(side))
        for _ in range(_MOST_SWITCHING_ROUNDS):
            level = np.where(side == 0, level, side > 0)
            if not self._newton(
                loss_mvar / self._grid.base_mva, angle, magnitude, share, level, (side == 0) & (reach > 0)
            ):
                return None
            past = (side == 0) & ((np.abs(level - 0.5) - 0.5) * reach > _TOLERANCE_PU * self._grid.base_mva)
            able = (side * (magnitude[self._held] - self._set_point) > 10 * _TOLERANCE_PU) & (reach > 0)
            able &= releases < _MOST_RELEASES
            waiting = np.flatnonzero((past | able) & (releases >= _FREE_RELEASES))[1:]
            past[waiting] = able[waiting] = False
            releases += able
            if not (past.any() or able.any()):
                return self._point(angle, magnitude, share, level)
            side = np.select([past, able], [np.where(level > 0.5, 1, -1), 0], side)
        return None

    def _output_mw(self, share: Floats) -> Floats:
        return np.asarray(self._state.p_mw * self._supply.running + self._sharing @ share)

    def _mvar_range(self, p_mw: Floats) -> tuple[Floats, Floats]:
        held, (lowest, highest) = self._state.q_mvar * self._supply.running, mvar_limits(self._grid, p_mw)
        return np.where(self._regulating, lowest, held), np.where(self._regulating, highest, held)

    def _point(self, angle: Floats, magnitude: Floats, share: Floats, level: Floats) -> OperatingPoint:
        live, p_mw, none = self._supply.live, self._output_mw(share), np.zeros(len(angle))
        lowest, highest = self._mvar_range(p_mw)
        q_mvar = lowest + (highest - lowest) * (self._members @ level)
        return OperatingPoint(
            magnitude * live,
            np.degrees(angle) * live,
            none,
            none,
            self._supply.running,
            p_mw,
            q_mvar,
            self._state.closed,
        )

    def _newton(
        self, loss: Floats, angle: Floats, magnitude: Floats, share: Floats, level: Floats, holding: Bools
    ) -> bool:
        """Moves its arguments to the solution, in place."""
        live, size, free = self._live, len(angle), np.flatnonzero(holding)
        load = (self._state.load_mw + 1j * self._state.load_mvar) / self._grid.base_mva
        for _ in range(_MOST_ITERATIONS):
            point, voltage = self._point(angle, magnitude, share, level), magnitude * np.exp(1j * angle)
            current: Complexes = self._admittance @ voltage
            excess = (
                voltage * current.conj()
                + load
                + 1j * loss * magnitude
                - self._at_bus @ (point.p_mw + 1j * point.q_mvar)
            )
            error = np.r_[
                excess.real[live],
                excess.imag[live],
                np.zeros(len(share)),
                (magnitude[self._held] - self._set_point)[free],
            ]
            if not np.abs(error).max() < 1e4 or magnitude.min() <= 0:
                return False
            if np.abs(error).max() < _TOLERANCE_PU:
                return True
            # The derivatives of bus power, as in Zimmerman's MATPOWER Technical Note 2.
            v, i, unit = (sparse.diags_array(each) for each in (voltage, current, voltage / magnitude))
            by_angle = (1j * v @ (i - self._admittance @ v).conj()).tocsr()[live][:, live]
            by_magnitude = (
                v @ (self._admittance @ unit).conj() + i.conj() @ unit + sparse.diags_array(1j * loss)
            ).tocsr()[live][:, live]
            lowest, highest = self._mvar_range(point.p_mw)
            by_level = (self._at_bus @ sparse.diags_array(highest - lowest) @ self._members)[live][:, free]
            fixed, held = (
                _selection(np.arange(len(at)), at, 1.0, (len(at), size))[:, live]
                for at in (self._references, self._held[free])
            )
            blocks = [
                [by_angle.real, by_magnitude.real, -(self._at_bus @ self._sharing)[live], None],
                [by_angle.imag, by_magnitude.imag, None, -by_level],
                [fixed, None, None, None],
                [None, held, None, None],
            ]
            try:
                step = splu(sparse.block_array(blocks, format="csc")).solve(-error)
            except RuntimeError:  # singular
                return False
            steps = np.split(step, np.cumsum([len(live), len(live), len(share)]))
            angle[live] += steps[0]
            magnitude[live] += steps[1]
            share += steps[2]
            level[free] += steps[3]
        return False
