"""The search under the operator policy, where each topology is judged by correcting its power flows."""
