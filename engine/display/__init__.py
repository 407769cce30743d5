"""Results for a library's user: as DataFrames, as a figure, and in a notebook."""
