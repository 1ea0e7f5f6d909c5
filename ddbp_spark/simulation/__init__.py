"""The Monte Carlo studies: demand, the optimal policy, and scores. Knows nothing of Spark."""
