"""What every stage stands on: the session, the Delta tables, and evenly sized partitions."""
