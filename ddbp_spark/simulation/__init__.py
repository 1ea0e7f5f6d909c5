"""Demand, dynamic programming, policies and replay. Knows nothing of Spark."""
