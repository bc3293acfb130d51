"""The `[magnetometers]` section: the stations, the earth beneath each, and the USGS's service."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

from pydantic import Field, SecretStr, ValidationError, model_validator

from adapters.messages.magnetometer import STATION_NAME
from adapters.swpc.settings import SwpcSettings
from daemon.config.values import FilePath
from daemon.decision.settings import ConfigSection

if TYPE_CHECKING:
    from adapters.magnetometers.poller import UsgsPoller
    from daemon.decision.inputs.magnetometers import Station


class StationSection(ConfigSection):
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=360)
    earth: FilePath = None
    usgs: bool = False


class MagnetometerSection(ConfigSection):
    earth: FilePath = None
    usgs_url: str = "https://geomag.usgs.gov"
    proxy: SecretStr = SecretStr("")
    poll_seconds: float = Field(default=60.0, gt=0, le=300)
    timeout_seconds: float = Field(default=20.0, gt=0, le=300)
    stations: dict[str, StationSection] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _sound(self) -> Self:
        for name, station in self.stations.items():
            if not re.fullmatch(STATION_NAME, name):
                raise ValueError(
                    f"{name[:60]!r} cannot name a station: use letters, digits, '.', '_' and '-'"
                )
            if len(self.stations) > 1 and None in (station.latitude, station.longitude):
                raise ValueError(f"station {name} needs a latitude and a longitude, as there are several")
        if len({name.upper() for name in self.stations}) < len(self.stations):
            raise ValueError("two stations have the same name, in different letter case")
        try:
            self._connection()
        except ValidationError as error:
            fault = error.errors()[0]
            key = "proxy" if fault["loc"] == ("proxy",) else "usgs_url"
            raise ValueError(f"{key} {fault['msg'].removeprefix('Value error, ')}") from None
        return self

    @property
    def polled(self) -> tuple[str, ...]:
        return tuple(name.upper() for name, station in self.stations.items() if station.usgs)

    def load(self) -> dict[str, "Station"]:
        """Reads each station's earth model."""
        from adapters.magnetometers.earth import SHIPPED, read_earth
        from daemon.decision.inputs.magnetometers import Station

        stations = {}
        for name, station in self.stations.items():
            path = station.earth or self.earth
            shipped = path is None or (path.name.lower() == SHIPPED and not path.exists())
            north, east = station.latitude, station.longitude
            place = None if north is None or east is None else (north, east)
            stations[name] = Station(read_earth(SHIPPED if shipped else str(path)).filter, place)
        return stations

    def poller(self, publish: Callable[[str, str, bytes], None]) -> "UsgsPoller":
        """It does nothing where no station is polled."""
        from adapters.magnetometers.poller import UsgsPoller
        from adapters.swpc.client import Client

        return UsgsPoller(Client(self._connection()), self.polled, self.poll_seconds, publish)

    def _connection(self) -> SwpcSettings:
        return SwpcSettings(base_url=self.usgs_url, proxy=self.proxy, timeout_seconds=self.timeout_seconds)
