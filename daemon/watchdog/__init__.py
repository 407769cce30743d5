"""Noticing that the service itself has stopped making progress, mending that, and saying so."""
