"""The mathematics: grid, field, GIC, heating, policy, relaxation, recovery, search and verification.

The names in `__all__` are the package's public Python interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from optimizer.errors import InputError
    from optimizer.model.field import Field
    from optimizer.model.plan import Plan
    from optimizer.model.policy import Policy
    from optimizer.model.problem import Problem
    from optimizer.model.state import GridState
    from optimizer.planning.planner import Planner
    from optimizer.verification.verify import verify

__all__ = ["Field", "GridState", "InputError", "Plan", "Planner", "Policy", "Problem", "verify"]

_HOMES = {
    "Field": "model.field",
    "GridState": "model.state",
    "InputError": "errors",
    "Plan": "model.plan",
    "Planner": "planning.planner",
    "Policy": "model.policy",
    "Problem": "model.problem",
    "verify": "verification.verify",
}


def __getattr__(name: str) -> object:
    # On first use, so that a command that solves nothing does not wait for the solvers to load.
    if name not in _HOMES:
        raise AttributeError(f"module 'optimizer' has no attribute {name!r}")
    return getattr(import_module(f"optimizer.{_HOMES[name]}"), name)
