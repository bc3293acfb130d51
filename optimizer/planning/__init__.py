"""The anytime loop behind `Planner`, and the worker processes that it shares the work with."""
