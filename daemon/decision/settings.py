"""The [advice], [hotspot] and [meters] sections of the configuration. config.toml explains each key."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from optimizer.errors import InputError
from optimizer.model.grid import Grid
from optimizer.physics.hotspot import Response

_MONTH_SECONDS = 31 * 86400  # a longer time is a mistake of unit

Period = Annotated[float, Field(gt=0, le=_MONTH_SECONDS)]
Delay = Annotated[float, Field(ge=0, le=_MONTH_SECONDS)]
Share = Annotated[float, Field(ge=0, le=1)]


class ConfigSection(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


class AdviceSettings(ConfigSection):
    any_direction: bool = True
    margin: float = Field(default=1.1, ge=1, le=10)
    quiet_seconds: Period = 21600  # two periods of Kp
    lead_seconds: Delay = 1800
    horizon_seconds: Period = 86400
    patience_seconds: Delay = 10
    playbook: bool = True
    replace_if_saves: Share = 0.1
    field_change: Share = 0.05
    power_change_mw: float = Field(default=10, ge=0)
    settle_seconds: Delay = 0.2
    replan_seconds: Period = 900
    field_stale_seconds: Period = 600
    state_stale_seconds: Period = 300
    future_seconds: Delay = 60
    neutral_tolerance_a: float = Field(default=15, ge=0)
    neutral_tolerance: Share = 0.5


def _transformer_id(grid: Grid, equipment: str, key: str) -> str:
    """The canonical id of a transformer that the configuration names under `key`."""
    try:
        known = grid.canonical_id(equipment)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if known not in grid.transformer_ids:
        raise InputError(f"{key}: {known} is not a transformer")
    return known


class HotspotOverride(ConfigSection):
    """One transformer's own figures. What it leaves out comes from [hotspot]."""

    oil_c: float | None = None
    rise_c_per_a: float | None = Field(default=None, gt=0)
    time_constant_seconds: Period | None = None
    limit_c: float | None = None


class HotspotSettings(ConfigSection):
    """docs/configuration.md gives the source of each default."""

    oil_c: float = 100
    rise_c_per_a: float = Field(default=0.63, gt=0)
    time_constant_seconds: Period = 150
    limit_c: float = 180
    transformers: dict[str, HotspotOverride] = Field(default_factory=dict)

    def for_grid(self, grid: Grid) -> Response:
        columns = {
            key: np.full(len(grid.transformers), float(getattr(self, key)))
            for key in HotspotOverride.model_fields
        }
        for equipment, override in self.transformers.items():
            known = _transformer_id(grid, equipment, "hotspot.transformers")
            for key, value in override.model_dump(exclude_none=True).items():
                columns[key][grid.transformer_ids.index(known)] = value
        if (too_low := columns["limit_c"] <= columns["oil_c"]).any():
            raise InputError(
                f"hotspot: limit_c is not above oil_c for {grid.transformer_ids[too_low.argmax()]}"
            )
        return Response(**columns)


class MeterFacts(ConfigSection):
    """What is known of one neutral meter. The fit needs none of it, but is surer with it."""

    sign: Literal["unknown", "toward_earth", "from_earth", "magnitude"] = "unknown"
    offset_a: float | None = None
    range_a: float | None = Field(default=None, gt=0)
    ignore: bool = False


class MeterSettings(ConfigSection):
    advise: bool = True
    transformers: dict[str, MeterFacts] = Field(default_factory=dict)

    def for_grid(self, grid: Grid) -> dict[str, MeterFacts]:
        facts = self.transformers
        return {
            _transformer_id(grid, equipment, "meters.transformers"): facts[equipment] for equipment in facts
        }
