"""The threads, sockets and processes around the advisor."""
