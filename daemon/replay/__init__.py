"""A recorded storm through the advisor, in simulated time."""
