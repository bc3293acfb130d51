"""Estimates for what a .gic file leaves at zero or blank. Most are inferred from PowerWorld's results."""

import math
from collections.abc import Sequence

DEFAULT_GROUNDING_OHMS = 0.1  # PSS/E's, for a field left blank
UNGROUNDED_OHMS = 99.0  # PSS/E takes this or more as no ground at all
# Mvar per amp at 500 kV by CORE: three-phase shell form, single-phase, and three-phase with 3, 5 or 7 legs.
# After Dong, Liu and Kappenman (2001), who give none for seven legs; those have return limbs, as five do.
KFACTOR_OF_CORE = {-1: 0.33, 1: 1.18, 3: 0.29, 5: 0.66, 7: 0.66}
TRANSMISSION_KV = 50.0  # above any generator's own voltage
_LARGEST_AUTO_RATIO = 4.0  # past this, sharing a winding saves too little to be usual
LEAST_OHMS_PER_PHASE = 0.0015
_GROUNDING_OHM_KV = 153.0
_STEP_UP_OHM_MVA_PER_KV = 0.025
_REACTOR_X_OVER_R = 400.0


def grounding_ohms(highest_kv: float, bus_count: int) -> float:
    """A ground grid's resistance falls with its size, for which voltage and number of buses stand in."""
    return _GROUNDING_OHM_KV / (max(highest_kv, 1.0) * math.sqrt(bus_count + 1))


def connections(kv: Sequence[float], feeds_generator: Sequence[bool]) -> list[str]:
    """Vector-group letters, in the order of `kv`. A tertiary is a delta."""
    high, low, *_ = sorted(range(len(kv)), key=lambda winding: -kv[winding])
    if kv[low] >= TRANSMISSION_KV:
        pair = "yn", ("a" if kv[high] <= _LARGEST_AUTO_RATIO * kv[low] else "yn")
    else:
        pair = ("yn", "d") if feeds_generator[low] else ("d", "yn")
    letters = ["d"] * len(kv)
    letters[high], letters[low] = pair
    return letters


def winding_ohms(share_pu: float, kv: float, base_mva: float) -> float:
    """Ohms per phase of a winding that has this much of its transformer's AC resistance."""
    return max(share_pu * kv**2 / base_mva, LEAST_OHMS_PER_PHASE)


def common_ohms(share_pu: float, high_kv: float, low_kv: float, base_mva: float) -> float:
    """A common winding carries (a - 1) times the high side's current, so its ohms count (a - 1)^2 times."""
    if high_kv == low_kv:
        return winding_ohms(share_pu, high_kv, base_mva)
    return winding_ohms(share_pu, high_kv / (high_kv / low_kv - 1), base_mva)


def step_up_ohms(kv: float, mva: float) -> float:
    """Ohms per phase of a step-up that the AC network leaves out."""
    return _STEP_UP_OHM_MVA_PER_KV * kv / mva


def reactor_ohms(kv: float, mvar: float) -> float:
    return kv**2 / abs(mvar) / _REACTOR_X_OVER_R
