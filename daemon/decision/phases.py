"""The life cycle of advice: its phases, and what moves it from one to another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from adapters.messages.advice import Phase

Trigger = Literal["solved", "inputs"]
"""A solve has given a result; or time has passed and inputs have come since the last one."""


@dataclass(frozen=True)
class Facts:
    # Of the result.
    undoes: bool = False  # it restores equipment, or releases load and units
    unsafe: bool = False  # the grid does not hold as it stands
    urgent: bool = False  # not even under the field already observed
    # Of the inputs.
    field_live: bool = True
    forecast: bool = False
    outstanding: bool = False  # some step was taken and has not been undone
    may_restore: bool = False
    expired: bool = False
    unanswered: bool = False  # the last solve failed, or a storm has come since it

    @property
    def in_doubt(self) -> bool:
        return self.unanswered or not self.field_live


class Transition(NamedTuple):
    trigger: Trigger
    sources: tuple[Phase, ...]
    target: Phase
    when: Callable[[Facts], bool]


_ANY: tuple[Phase, ...] = get_args(Phase)

# The first row that applies is taken. With none, the phase stays.
TRANSITIONS = (
    Transition("solved", _ANY, "restore", lambda facts: facts.undoes),
    Transition("solved", _ANY, "act", lambda facts: facts.unsafe and facts.urgent),
    Transition("solved", _ANY, "prepare", lambda facts: facts.unsafe),
    Transition("solved", _ANY, "hold", lambda facts: facts.outstanding),
    Transition("solved", _ANY, "prepare", lambda facts: facts.forecast),
    Transition("solved", _ANY, "quiet", lambda facts: facts.field_live),
    Transition("solved", _ANY, "unknown", lambda facts: not facts.field_live),
    Transition("inputs", _ANY, "unknown", lambda facts: facts.expired),
    Transition("inputs", ("quiet", "restore"), "unknown", lambda facts: facts.in_doubt),
    Transition("inputs", ("restore",), "hold", lambda facts: facts.outstanding and not facts.may_restore),
)


def next_phase(phase: Phase, trigger: Trigger, facts: Facts) -> Phase:
    rows = (row for row in TRANSITIONS if row.trigger == trigger and phase in row.sources and row.when(facts))
    return next((row.target for row in rows), phase)
