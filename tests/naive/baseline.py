"""The baseline's loops as their definitions read."""

import math

import numpy as np


def marked(cases, mean, zones, length, least, gross):
    """`[area, period]`: the cylinders whose deviance is over `least` times that of those with too few cases."""
    ends = range(cases.shape[1], length - 1, -max(length // 3, 1))
    cylinders = [np.s_[zone, end - length : end] for zone in zones for end in ends]
    sums = [(cases[each].sum(), mean[each].sum()) for each in cylinders]
    usual = max(np.mean([3 * (c - e) ** 2 / (2 * e + c) for c, e in sums if c < e]), 1)
    out = np.zeros(cases.shape, dtype=bool)
    for cylinder, (c, e) in zip(cylinders, sums, strict=True):
        out[cylinder] |= c > max(e, 1) and 2 * (c * math.log(c / e) - c + e) > least * (1 if c > gross * e else usual)
    return out


def foreseen(logs, noise, decays, variances):
    """The mean and variance of the next level, given noisy `logs` of all before it: by conditioning, with no filter."""
    lags = np.abs(np.subtract.outer(*[np.arange(len(logs) + 1)] * 2))
    joint = sum(variance * decay**lags for decay, variance in zip(decays, variances, strict=True))
    gain = np.linalg.solve(joint[:-1, :-1] + noise * np.eye(len(logs)), joint[:-1, -1])
    return gain @ logs, joint[-1, -1] - gain @ joint[:-1, -1]
