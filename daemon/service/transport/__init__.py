"""The threads that wait on the broker, so that the loop never does."""
