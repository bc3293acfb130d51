from tests.end_to_end.broker import broker, own_broker, prefix  # noqa: F401
