"""Counts made ready for a model, and the batches of data sets that a model makes of them."""
