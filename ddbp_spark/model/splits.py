"""The three parts of a history, from its earliest dates to its latest.

Their order has meaning: `split < HOLDOUT` selects all that a network may learn from.
"""

TRAIN = 0
VALIDATION = 1  # training stops when the error on these dates stops falling
HOLDOUT = 2  # kept for the gate, which compares two models on dates that neither has seen
