"""What zone families share: their interface, neighbour lists, and the search along chains of areas."""
