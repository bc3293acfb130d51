"""The fewest moves of MW, set-points, shunts and load that make one topology's power flows hold."""
