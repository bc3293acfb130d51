"""The `[swpc]` and `[outlook]` sections of the configuration."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from adapters.swpc.outlook import Level

ALERTS_MAX_AGE_HOURS = 72.0


class SwpcSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)

    enabled: bool = Field(
        default=False,
        description="Poll NOAA from the daemon. Leave off where `stormswitch feed` does that elsewhere.",
    )
    base_url: str = Field(
        default="https://services.swpc.noaa.gov",
        description="NOAA's service, or a mirror with the same paths.",
    )
    proxy: SecretStr = Field(
        default=SecretStr(""),
        description="A proxy, as http://user:password@host:port. Empty: follow HTTPS_PROXY and NO_PROXY.",
    )
    maps: Literal["3d", "1d", "off"] = Field(
        default="3d",
        description="Geoelectric maps: 3d (3-D earth model, US), 1d (1-D model, US and Canada) or off.",
    )
    poll_seconds: float = Field(default=60.0, gt=0, le=3600, description="Time between polls.")
    timeout_seconds: float = Field(default=20.0, gt=0, le=300, description="Time allowed for one download.")
    expiry_seconds: float = Field(
        default=900.0,
        gt=0,
        le=86_400,
        description="An outlook that the poller has not renewed for this long counts as unknown.",
    )
    alerts_max_age_hours: float = Field(
        default=ALERTS_MAX_AGE_HOURS,
        gt=0,
        le=720,
        description="The alerts file counts as frozen when its newest message is older than this.",
    )

    @field_validator("base_url")
    @classmethod
    def _plain_address(cls, url: str) -> str:
        _check_address(url)
        if any(mark in url for mark in "@?#"):
            raise ValueError("must not hold a password, a query or a fragment")
        return url.rstrip("/")

    @field_validator("proxy")
    @classmethod
    def _proxy_address(cls, proxy: SecretStr) -> SecretStr:
        if proxy.get_secret_value():
            _check_address(proxy.get_secret_value())
        return proxy

    @model_validator(mode="after")
    def _renewed_in_time(self) -> Self:
        if self.expiry_seconds < 3 * self.poll_seconds:
            raise ValueError("expiry_seconds must be at least three times poll_seconds")
        return self


def _check_address(url: str) -> None:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        sound = False
    if not sound:
        raise ValueError("must be an address that starts with http:// or https://")


class OutlookSettings(BaseModel):
    """The default fields are NERC's 8 V/km benchmark at G5, scaled down by the ap index of each level."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    threshold: Level = Field(
        default=Level.G3, description='The level, G1 to G5, that starts a "prepare" advisory.'
    )
    g1_v_per_km: float = Field(default=1.0, gt=0, le=100, description="Planning field for G1, any direction.")
    g2_v_per_km: float = Field(default=1.6, gt=0, le=100, description="Planning field for G2, any direction.")
    g3_v_per_km: float = Field(default=2.6, gt=0, le=100, description="Planning field for G3, any direction.")
    g4_v_per_km: float = Field(default=4.1, gt=0, le=100, description="Planning field for G4, any direction.")
    g5_v_per_km: float = Field(default=8.0, gt=0, le=100, description="Planning field for G5, any direction.")

    @field_validator("threshold", mode="before")
    @classmethod
    def _storm_level(cls, value: object) -> Level:
        name = str(value).strip().upper()
        if name not in Level.__members__ or name == Level.G0:
            raise ValueError("must be one of G1, G2, G3, G4 and G5")
        return Level(name)

    def planning_v_per_km(self, level: Level) -> float:
        """The field to plan for. A level is never planned below a weaker level's field."""
        fields = (0.0, *(getattr(self, f"g{number}_v_per_km") for number in range(1, 6)))
        return max(fields[: level.number + 1])
