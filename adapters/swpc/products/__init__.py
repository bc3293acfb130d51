"""Readers of SWPC's forecasts and alerts."""
