"""What `job.py` calls. A step runs stages, checks their outcome, and notes it in the result."""
