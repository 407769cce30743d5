"""From settled results to signals and alerts. Only `commit` and `quality` touch the store."""
