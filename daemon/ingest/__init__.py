"""From reports to stored counts."""
