"""The read-only page at /, for a control room with no internet."""
