"""Local search over topologies: ranked by cheap estimates, judged in AC."""
