"""NOAA's Space Weather Prediction Center: its products, the storm outlook made of them, and the poller."""
