"""What routes, pages, metrics and commands read from the store, and what people may do to a signal."""
