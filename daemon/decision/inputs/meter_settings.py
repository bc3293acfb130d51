"""The [meters] section of the configuration."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from daemon.decision.settings import transformer_id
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
        return {
            transformer_id(grid, equipment, "meters.transformers"): facts
            for equipment, facts in self.transformers.items()
        }
