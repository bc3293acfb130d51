"""The mathematics: grid, field, GIC, heating, policy, relaxation, recovery, search, verification."""
