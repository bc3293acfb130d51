"""What the grid does in a given state: GIC, connectivity, power flow and heating."""
