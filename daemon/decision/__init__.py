"""When to solve and what to publish. No threads, sockets or clocks: the caller gives events and the time."""
