"""Fits, stores and evaluates the estimator. It knows nothing of MLflow or Spark.

    observations -> examples -> fitting -> estimator -> storage, serving

An `estimator` is made of `scaling`, `features`, the weights of one of the `kinds`, `cold_start`
and `feedback`. Using one needs only NumPy, pandas, PyArrow and pydantic. Only `training` and the
objectives import torch, and they are loaded when a network is first fitted.
"""
