"""PSS/E power flow (.raw) and GIC (.gic) files."""
