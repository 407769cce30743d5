"""Compile the kernels that most tests need, once, so that the workers do not each do it."""

from datetime import date

from episcan.engine import Settings, scan
from episcan.engine.evaluate.simulation import Background, simulate, synthetic_map

if __name__ == "__main__":
    town = synthetic_map(16)
    for model in ("poisson", "permutation", "expectation"):
        scan(town, simulate(town, date(2024, 1, 1), 30, Background(cases=40)), Settings(model=model, max_window=3))
