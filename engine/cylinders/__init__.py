"""What zone families share: cylinders, limits, neighbour lists, and the search along chains of areas."""
