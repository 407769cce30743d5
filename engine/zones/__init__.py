"""Zone families."""
