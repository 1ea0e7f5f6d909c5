"""Fits, stores and evaluates the estimator. Only `training` imports torch."""
