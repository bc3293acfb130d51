"""The GIC flows that NERC TPL-007 requires of a planner."""
