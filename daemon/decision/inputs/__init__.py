"""What is known: SCADA state, observed fields and forecasts, whatever order they arrive in."""
