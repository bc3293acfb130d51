"""The [meters] section of the configuration."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from optimizer.errors import InputError
from optimizer.model.grid import Grid


class MeterFacts(BaseModel):
    """What is known of one neutral meter. The fit needs none of it, but is surer with it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    sign: Literal["unknown", "toward_earth", "from_earth", "magnitude"] = Field(
        "unknown", description="Which way a positive current flows."
    )
    offset_a: float | None = Field(None, description="Its reading with no GIC. Without this, it is learned.")
    range_a: float | None = Field(None, gt=0, description="Its full scale, at which it clips.")
    ignore: bool = Field(False, description="Leave it out of the fit.")


class MeterSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    advise: bool = Field(True, description="Plan for the field that the meters show. If false, only warn.")
    transformers: dict[str, MeterFacts] = Field(default_factory=dict, description="By branch id.")

    def for_grid(self, grid: Grid) -> dict[str, MeterFacts]:
        facts = {}
        for equipment, known in self.transformers.items():
            try:
                canonical = grid.canonical_id(equipment)
            except InputError as error:
                raise InputError(f"meters.transformers: {error}") from None
            if canonical not in grid.transformer_ids:
                raise InputError(f"meters.transformers: {canonical} is not a transformer")
            facts[canonical] = known
        return facts
