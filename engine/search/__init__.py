"""The scan: a model and a zone family put together, tested and outlined."""
