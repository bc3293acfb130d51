"""Recorded storms: CSV files of time, north and east."""
