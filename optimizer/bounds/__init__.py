"""Proven lower bounds on the cost of any plan, from the cheapest to the full relaxation."""
