"""The configuration: its sections, and reading them from a file and the environment."""
