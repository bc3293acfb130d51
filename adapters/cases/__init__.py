"""Grid files: MATPOWER with GIC tables, and PSS/E .raw with .gic."""
