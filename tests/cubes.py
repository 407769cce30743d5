"""Arrays of counts as the rows of a table."""

from datetime import date, timedelta

import numpy as np


def day(number):
    """Day 0 is 1 March 2023."""
    return date(2023, 3, 1) + timedelta(int(number))


def drawn(*shape, mean=6, seed=0):
    """`[day, area, *groups]`."""
    return np.random.default_rng(seed).poisson(mean, shape)


def with_total(cube, axis):
    """With one more item on an axis: the sum of the others."""
    return np.concatenate([cube, cube.sum(axis, keepdims=True)], axis)


def long(cube, *labels, areas=None, zeros=True):
    """Rows of area, date, one label for each further axis, and count. The areas are D1, D2 and so on."""
    return [
        [
            areas[at[1]] if areas else f"D{at[1] + 1}",
            day(at[0]),
            *(names[each] for names, each in zip(labels, at[2:], strict=True)),
            cube[at],
        ]
        for at in np.ndindex(cube.shape)
        if zeros or cube[at]
    ]
