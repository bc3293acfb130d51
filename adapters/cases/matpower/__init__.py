"""MATPOWER cases with the GIC tables of PowerModelsGMD."""
