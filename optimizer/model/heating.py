"""How much AC current a transformer may carry at a given GIC."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from optimizer.errors import InputError
from optimizer.model.arrays import Floats
from optimizer.model.grid import Grid


@dataclass(frozen=True)
class Curve:
    """Full loading below the first point, linear between points, de-energised above the last."""

    name: str
    gic_a: tuple[float, ...]  # effective amps per phase
    allowed: tuple[float, ...]  # share of rated current

    def __post_init__(self) -> None:
        gic, allowed = np.array(self.gic_a), np.array(self.allowed)
        if not len(gic) or len(gic) != len(allowed):
            raise InputError(f"curve {self.name!r}: give one allowed loading for each GIC value")
        if not (np.isfinite(gic).all() and gic[0] >= 0 and gic[-1] > 0 and (np.diff(gic) > 0).all()):
            raise InputError(f"curve {self.name!r}: its GIC values must be positive and rising")
        if not (allowed[0] <= 1 and allowed[-1] >= 0 and (np.diff(allowed) <= 0).all()):
            raise InputError(f"curve {self.name!r}: its loadings must lie between 0 and 1, and not rise")


# The eleven points of Lu et al., Fig. 2 (two minutes, 180 C), read as three-phase totals.
DEFAULT_CURVE = Curve(
    "default",
    (76.78, 83.33, 88.13, 93.20, 100.00, 106.56, 113.14, 120.51, 128.15, 133.33, 146.31),
    (1.0, 0.9394, 0.90, 0.8542, 0.80, 0.7473, 0.70, 0.6494, 0.5997, 0.5692, 0.50),
)


@dataclass(frozen=True)
class Heating:
    default: Curve = DEFAULT_CURVE
    by_transformer: Mapping[str, Curve] = field(default_factory=dict)  # by branch id

    def for_grid(self, grid: Grid) -> "TransformerCurves":
        curves = dict.fromkeys(grid.transformer_ids, self.default)
        for equipment, curve in self.by_transformer.items():
            if (known := grid.canonical_id(equipment)) not in curves:
                raise InputError(f"curve {curve.name!r} is assigned to {known}, which is not a transformer")
            curves[known] = curve
        return TransformerCurves(tuple(curves.values()))

    def for_implied(self, count: int) -> "TransformerCurves":
        """A step-up that the case only implies has no id to assign a curve to."""
        return TransformerCurves((self.default,) * count)


class TransformerCurves:
    """Each transformer's curve, evaluated for all at once. The first axis of `gic_a` is the transformer."""

    def __init__(self, curves: tuple[Curve, ...]) -> None:
        self.curves = curves
        self.cutoff_a: Floats = np.array([curve.gic_a[-1] for curve in curves])
        self._groups = [(curve, np.array([c == curve for c in curves])) for curve in set(curves)]

    def derated(self, gic_a: Floats) -> Floats:
        """The allowed share, held at the last point's past the cutoff."""
        share = np.empty(gic_a.shape)
        for curve, rows in self._groups:
            share[rows] = np.interp(gic_a[rows], curve.gic_a, curve.allowed, left=1.0)
        return share

    def allowed(self, gic_a: Floats) -> Floats:
        """The allowed share of rated current: 0 past the cutoff."""
        return np.where((self.cutoff_a < gic_a.T).T, 0.0, self.derated(gic_a))
