"""An answer to an HTTP request."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus


@dataclass(frozen=True)
class Reply:
    body: bytes
    content_type: str
    status: int = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def text(cls, status: int, line: str, **headers: str) -> "Reply":
        return cls(f"{line}\n".encode(), "text/plain; charset=utf-8", status, headers)
