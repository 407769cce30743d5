"""What an analysis is given: maps, periods, populations and counts."""
