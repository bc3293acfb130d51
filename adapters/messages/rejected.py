"""The record of a message that was refused."""

from datetime import datetime
from typing import Literal, Self

from pydantic import Field

from adapters.messages.wire import Message, Time

_EXCERPT_BYTES = 200
_REASON_CHARACTERS = 2000


class Rejected(Message):
    """A message that StormSwitch refused, wholly or in part. The original stays on its own topic."""

    version: Literal[1] = Field(1, alias="schema", description="The version of this format.")
    topic: str = Field(description="The refused record's topic.")
    partition: int = Field(description="Its partition.")
    offset: int = Field(description="Its offset.")
    reason: str = Field(description="The place and the cause, in words.")
    time: Time = Field(description="When it was refused.")
    key: str | None = Field(None, description="The start of its key.")
    excerpt: str | None = Field(None, description="The start of its value.")

    @classmethod
    def of(
        cls,
        topic: str,
        partition: int,
        offset: int,
        reason: str,
        *,
        time: datetime,
        key: bytes | None = None,
        value: bytes | None = None,
    ) -> Self:
        return cls(
            topic=topic,
            partition=partition,
            offset=offset,
            # A reason may quote half of a surrogate pair, which UTF-8 cannot hold.
            reason=reason[:_REASON_CHARACTERS].encode(errors="backslashreplace").decode(),
            time=time,
            key=_start_of(key),
            excerpt=_start_of(value),
        )


def _start_of(data: bytes | None) -> str | None:
    return None if data is None else data[:_EXCERPT_BYTES].decode(errors="replace")
