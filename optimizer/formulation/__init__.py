"""The problem that each policy poses: its limits, its costs, and what may be switched or moved."""
