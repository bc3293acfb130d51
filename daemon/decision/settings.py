"""The [advice] and [hotspot] sections of the configuration."""

from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from optimizer.errors import InputError
from optimizer.model.grid import Grid
from optimizer.physics.hotspot import Response

_MONTH_SECONDS = 31 * 86400

Period = Annotated[float, Field(gt=0, le=_MONTH_SECONDS)]
Delay = Annotated[float, Field(ge=0, le=_MONTH_SECONDS)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class AdviceSettings(_Section):
    any_direction: bool = Field(True, description="Plan for every bearing, whatever the field's own.")
    margin: float = Field(1.1, ge=1, le=10, description="Plan for this multiple of each field's strength.")
    quiet_seconds: Period = Field(
        21600, description="A peak of the field is planned for until this long after it. Two Kp periods."
    )
    lead_seconds: Delay = Field(1800, description="Decide this long before a forecast's start.")
    horizon_seconds: Period = Field(86400, description="A forecast counts from this long before its start.")
    patience_seconds: Delay = Field(
        10, description="Under a forecast, publish the best list that holds after this long, and search on."
    )
    playbook: bool = Field(True, description="While idle, keep advice ready for each storm level.")
    replace_if_saves: float = Field(
        0.1,
        ge=0,
        le=1,
        description="Advice that is still safe gives way only to save this share of its cost.",
    )
    field_change: float = Field(
        0.05, ge=0, le=1, description="Solve again when a transformer's GIC moves by this share, and by 1 A."
    )
    power_change_mw: float = Field(
        10, ge=0, description="Solve again when a load, an output or the total load moves by this much."
    )
    settle_seconds: Delay = Field(
        0.2, description="Solve once messages pause for this long, or after ten times as long at most."
    )
    replan_seconds: Period = Field(
        900, description="Renew the advice this often. It is valid for twice this plus the solver's budget."
    )
    field_stale_seconds: Period = Field(600, description="The field is stale when its newest is this old.")
    state_stale_seconds: Period = Field(300, description="SCADA is stale when half of it is this old.")
    future_seconds: Delay = Field(60, description="Refuse a message dated more than this far ahead.")
    neutral_tolerance_a: float = Field(
        15,
        ge=0,
        description="Neutral GIC disagrees past this many amps (three phases) and neutral_tolerance.",
    )
    neutral_tolerance: float = Field(
        0.5,
        ge=0,
        le=1,
        description="The share of the larger of measured and modelled that they may differ by.",
    )


def transformer_id(grid: Grid, equipment: str, key: str) -> str:
    """The canonical id of a transformer that the configuration names under `key`."""
    try:
        known = grid.canonical_id(equipment)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if known not in grid.transformer_ids:
        raise InputError(f"{key}: {known} is not a transformer")
    return known


class HotspotOverride(_Section):
    """One transformer's own figures. What it leaves out comes from [hotspot]."""

    oil_c: float | None = Field(None, description="Top-oil temperature.")
    rise_c_per_a: float | None = Field(None, gt=0, description="Final rise over the oil per amp per phase.")
    time_constant_seconds: Period | None = Field(None, description="Time constant of that rise.")
    limit_c: float | None = Field(None, description="Highest hot-spot temperature allowed.")


class HotspotSettings(_Section):
    # The first three are PowerModelsGMD.jl's (25 C ambient plus a 75 C rated rise); the limit is that of
    # the default heating curve, from Lu et al.
    oil_c: float = Field(
        100, description="Top-oil temperature, taken as constant. The default is full load's."
    )
    rise_c_per_a: float = Field(0.63, gt=0, description="Final rise over the oil per amp per phase of GIC.")
    time_constant_seconds: Period = Field(150, description="Time constant of that rise.")
    limit_c: float = Field(180, description="Highest hot-spot temperature allowed.")
    transformers: dict[str, HotspotOverride] = Field(
        default_factory=dict, description="Other figures for single transformers, by branch id."
    )

    def for_grid(self, grid: Grid) -> Response:
        columns = {
            key: np.full(len(grid.transformers), float(getattr(self, key)))
            for key in HotspotOverride.model_fields
        }
        for equipment, override in self.transformers.items():
            known = transformer_id(grid, equipment, "hotspot.transformers")
            for key, value in override.model_dump(exclude_none=True).items():
                columns[key][grid.transformer_ids.index(known)] = value
        if (too_low := columns["limit_c"] <= columns["oil_c"]).any():
            raise InputError(
                f"hotspot: limit_c is not above oil_c for {grid.transformer_ids[too_low.argmax()]}"
            )
        return Response(**columns)
