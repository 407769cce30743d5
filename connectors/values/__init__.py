"""Dates, area codes and numbers as people write them, in files and messages alike."""
