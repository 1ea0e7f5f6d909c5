"""MLflow: runs, model versions, their aliases and signatures.

`version` is the one module here that can be imported without MLflow.
"""
