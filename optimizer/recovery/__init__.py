"""AC operating points for a fixed topology, found by Ipopt."""
