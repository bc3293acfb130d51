"""One magnetometer's samples to the geoelectric field, with the instrument's spikes and steps taken out.

Size alone cannot tell a fault from a storm: Fredericksburg moved 461 nT in a minute in 1989. But nature's
large changes come among other large changes, and a fault stands alone.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.physics.earth import EarthFilter

FROZEN_SECONDS = 3600.0
"""Even a quiet field moves by more than an instrument's last digit in this time."""

# Changes are compared as nT in a minute, scaled by the square root of their step as in a random walk.
_HARMLESS_NT = 30.0  # fakes under 0.07 V/km even on Quebec's resistive rock
_IMPOSSIBLE_NT = 6000.0  # about twice the fastest changes seen in the auroral zone
_ISOLATION = 6.0  # a fault is this many times larger than the changes around it
_STEPS_BEFORE, _STEPS_AFTER = 8, 2  # that are compared with it; each one after delays a live field


@dataclass(frozen=True)
class Artefact:
    kind: Literal["spike", "baseline step"]
    seconds: float
    size_nt: float


@dataclass(frozen=True, eq=False)
class FieldSteps:
    seconds: Floats  # the end of each step
    step_seconds: Floats
    field_v_per_km: Floats  # step by (north, east): the mean over the step
    artefacts: tuple[Artefact, ...]


class Magnetogram:
    """Gives the same field however the samples are split between calls."""

    def __init__(self, earth: EarthFilter) -> None:
        self._earth, self._states = earth, earth.at_rest()
        self._seconds, self._b_nt = np.zeros(0), np.zeros((0, 2))  # the last converted, and any after it
        self._sizes_before = np.zeros(0)

    def extend(self, seconds: Floats, b_nt: Floats) -> FieldSteps:
        """Takes later samples, in order and all finite. A gap is bridged by a straight line.

        A jump out of calm is held back for up to two samples, which show whether it is real.
        """
        seconds, b_nt = np.r_[self._seconds, seconds], np.vstack([self._b_nt, b_nt])
        step, change = np.diff(seconds), np.diff(b_nt, axis=0)
        count, artefacts = self._mend(seconds[1:], step, change)
        self._seconds, self._b_nt = seconds[count:].copy(), b_nt[count:].copy()
        field = np.zeros((0, 2))
        if count:
            field, self._states = self._earth.apply(change[:count], step[:count], self._states)
        return FieldSteps(seconds[1 : count + 1], step[:count], field, tuple(artefacts))

    def _mend(self, seconds: Floats, step: Floats, change: Floats) -> tuple[int, list[Artefact]]:
        """Mends `change` in place. Returns how many steps are settled, and what was taken out of them."""
        known = len(self._sizes_before)
        all_sizes = np.r_[self._sizes_before, _sizes(change, step)]
        sizes = all_sizes[known:]
        count, artefacts = len(step), []
        for at in np.flatnonzero(sizes > _HARMLESS_NT):
            calm = sizes[at] / _ISOLATION
            before = all_sizes[max(known + at - _STEPS_BEFORE, 0) : known + at].max(initial=0)
            impossible = sizes[at] > _IMPOSSIBLE_NT
            if sizes[at] <= _HARMLESS_NT or (before > calm and not impossible):
                continue
            ahead = slice(at, at + 1 + _STEPS_AFTER)
            # With nothing before it, a broad spike could as well be the crest of a wave.
            judged = ahead if known + at else slice(0, 2)
            width = _spike_steps(change[judged], step[judged], calm)
            if not width and not impossible and (sizes[ahead][1:] > calm).any():
                continue
            if not width and len(step[ahead]) <= _STEPS_AFTER:
                count = int(at)
                break
            size_nt = float(np.linalg.norm(change[at]))
            artefacts.append(Artefact("spike" if width else "baseline step", float(seconds[at]), size_nt))
            span = slice(at, at + max(width, 1))
            change[span] = np.outer(step[span] / step[span].sum(), change[span].sum(axis=0)) if width else 0
            sizes[span] = _sizes(change[span], step[span])
        self._sizes_before = all_sizes[: known + count][-_STEPS_BEFORE:].copy()
        return count, artefacts


def _spike_steps(change: Floats, step: Floats, calm: float) -> int:
    """How many steps the field takes to leap out and straight back, or 0 if it does not."""
    for width in range(2, len(step) + 1):
        if _sizes(change[:width].sum(axis=0, keepdims=True), step[:width].sum(keepdims=True))[0] <= calm:
            return width
        if _sizes(change, step)[width - 1] > calm:
            break
    return 0


def _sizes(change_nt: Floats, step_seconds: Floats) -> Floats:
    return np.asarray(np.hypot(change_nt[:, 0], change_nt[:, 1]) / np.sqrt(step_seconds / 60))
