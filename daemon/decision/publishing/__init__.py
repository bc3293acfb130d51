"""From a solve's result to an advisory."""
