"""What the rows of a table of counts mean. Each module looks for one way in which adding them up would mislead."""
