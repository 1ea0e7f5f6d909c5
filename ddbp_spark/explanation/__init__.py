"""`ddbp explain`: why one departure's price is what it is, from the stored tables and the model."""
