"""The numerics, in NumPy only. Spark stages and the simulator both call them."""
