"""The running program. Its interface is the `stormswitch` command; nothing here is public Python."""
