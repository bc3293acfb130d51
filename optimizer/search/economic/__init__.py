"""The search under the economic policy, where each topology is judged by an optimal power flow."""
