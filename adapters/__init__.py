"""The outside world's formats and transports."""
