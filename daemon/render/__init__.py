"""The results of `episcan investigate` for people: in words and tables, and as pages that need no network."""
