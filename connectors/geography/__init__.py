"""Maps from tables and shapes, and placing rows on them by their coordinates."""
