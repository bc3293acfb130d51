"""Magnetometer records, earth models, and the USGS web service."""
