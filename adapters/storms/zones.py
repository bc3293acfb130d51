"""Time zones, as people write them in a record's header or beside its times."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# Hours from UTC. CST and AST are read as North America's, where the field maps are.
_HOURS = {"nst": -3.5, "ndt": -2.5, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "bst": 1, "cet": 1}
_HOURS |= {"cest": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_REGIONS = {
    **dict.fromkeys(("et", "ept", "eastern"), "America/New_York"),
    **dict.fromkeys(("ct", "cpt", "central"), "America/Chicago"),
    **dict.fromkeys(("mt", "mpt", "mountain"), "America/Denver"),
    **dict.fromkeys(("pt", "ppt", "pacific"), "America/Los_Angeles"),
}
_OFFSET = r"(?:(?:utc?|gmt)\s*+|(?<![\w:.-]))([-+\u2212\u2013])\s*+(\d\d?)(?::?(\d\d)|(\.\d+))?(?![\w:])"
_UNSIGNED = re.compile(
    r"(?<![a-z])(?:utc|gmt)[\s_]*+0?[1-9]\d?(?::?[0-5]\d)?(?:\s*+[)\]]|\s*+$)", re.IGNORECASE
)
_PLACE = r"((?:africa|america|asia|atlantic|australia|canada|europe|pacific|us)(?:/[a-z_]+){1,2})"
_IN_FULL = r"(eastern|central|mountain|pacific)\s+(standard|daylight)"
_NAMES = "|".join([*_HOURS, *_REGIONS, "utc", "ut", "gmt", "z", "local", "lt"])
ZONE = re.compile(
    rf"{_OFFSET}|(?<![a-z])(?:{_PLACE}|{_IN_FULL}|({_NAMES}))(?![a-z])", re.IGNORECASE | re.ASCII
)


def find_zone(text: str) -> tzinfo | None:
    """The zone that the text names, if any. Raises ValueError for one that is unknown, or only "local"."""
    if _UNSIGNED.search(text[:200]):
        raise ValueError("the offset from UTC has no sign; write it, as in: time (UTC-05:00)")
    # An offset says more than the name beside it, as in "local time (UTC-5)".
    for match in sorted(ZONE.finditer(text[:200]), key=lambda match: not match[1]):
        sign, hours, minutes, fraction, place, region, season, name = (
            part.lower() for part in match.groups("")
        )
        if sign:
            offset = timedelta(hours=float(hours + fraction), minutes=int(minutes or 0))
            return timezone(offset if sign == "+" else -offset)
        name = f"{region[0]}{season[0]}t" if region else name
        if name in _HOURS:
            return timezone(timedelta(hours=_HOURS[name]))
        if place or name in _REGIONS:
            return _region(_REGIONS.get(name) or match[5])
        if name not in ("local", "lt"):
            return UTC
    if ZONE.search(text[:200]):
        raise ValueError("the times are local, but in no named zone; write one, as in: time (UTC-05:00)")
    return None


def _region(key: str) -> tzinfo:
    for spelling in (key, key.title().replace("Us/", "US/")):
        try:
            return ZoneInfo(spelling)
        except (KeyError, OSError, ValueError):
            continue
    raise ValueError(f"the time zone {key[:40]!r} is not known; write its offset, as in: time (UTC-05:00)")
