"""The types of paths, lists and addresses that the sections share."""

import json
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, ValidationInfo


def _beside_the_file(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, str):
        return value
    if "\0" in value:
        raise ValueError("a path cannot hold a null character")
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return folder / Path(value.strip()).expanduser() if value.strip() else None
    except RuntimeError:
        raise ValueError("the path names the home folder of an unknown user") from None


def split_text(value: object) -> object:
    """The environment gives a list as text: in JSON, or with commas between the items."""
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("["):
        try:
            return json.loads(value)
        except (ValueError, RecursionError):
            raise ValueError("a list in brackets must be valid JSON") from None
    return [item.strip() for item in value.split(",") if item.strip()]


def host_and_port(address: str, default_port: int | None = None) -> tuple[str, int]:
    host, colon, port = address.strip().rpartition(":")
    if default_port is not None and (not colon or port.endswith("]")):
        host, port = address.strip(), str(default_port)
    sound_port = port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535
    if not (host and host.isprintable() and sound_port) or any(mark in host for mark in "/@ "):
        raise ValueError("must be HOST:PORT, with no scheme or user name")
    return host.strip("[]"), int(port)


FilePath = Annotated[Path | None, BeforeValidator(_beside_the_file)]  # "" is none
IdList = Annotated[tuple[str, ...], BeforeValidator(split_text)]
NumberList = Annotated[tuple[float, ...], BeforeValidator(split_text)]
