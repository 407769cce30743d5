"""Trying models on a stream's own past, and choosing among them."""
