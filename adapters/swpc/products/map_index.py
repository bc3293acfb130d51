"""NOAA's index of geoelectric maps: a list of host-relative addresses, each with its minute in its name."""

import re
from dataclasses import dataclass
from datetime import datetime

from adapters.limits import HTTP_REPLY_BYTES
from adapters.messages.noaa_map import time_in_name
from adapters.text import decode, folded_keys, parse_json
from optimizer.errors import InputError

# No scheme, host, query or "..": an index cannot send the poller anywhere but the configured service.
_PATH = re.compile(r"(?:/[\w-][\w.+-]*)+", re.ASCII)
_LONGEST_PATH = 500


@dataclass(frozen=True, order=True)
class ListedMap:
    time: datetime
    path: str

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


def read_map_index(data: bytes, source: str) -> list[ListedMap]:
    """The maps, oldest first whatever the index's order. Entries that are not dated maps are passed over."""
    entries = parse_json(decode(data, source, limit_bytes=HTTP_REPLY_BYTES), source)
    maps = set()
    for entry in entries if isinstance(entries, list) else ():
        path = folded_keys(entry).get("url")
        plain = isinstance(path, str) and len(path) < _LONGEST_PATH and _PATH.fullmatch(path)
        if plain and (time := time_in_name(plain[0])):
            maps.add(ListedMap(time, plain[0]))
    if not maps:
        raise InputError(f'{source}: lists no map as {{"url": "/path/20250223T015230-....json"}}')
    return sorted(maps)
