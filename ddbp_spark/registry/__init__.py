"""MLflow: runs, model versions, their aliases and signatures."""
