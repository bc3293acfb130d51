"""The check that every plan passes. It shares no equations with the solvers."""
