"""MLflow: runs, model versions, their aliases and signatures.

`version` and `parameters` can be imported without MLflow.
"""
