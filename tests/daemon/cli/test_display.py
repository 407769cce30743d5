"""The table that a scan prints."""

from datetime import date

import numpy as np

from episcan.daemon.render.summaries.scan import describe
from episcan.engine import Cluster, Map, Result
from episcan.engine.result import Null


def test_a_long_pareto_set_is_cut_and_empty_columns_are_left_out():
    span = {"start": date(2024, 1, 1), "end": date(2024, 1, 2)}
    figures = {"center": "a", "areas": ("a",), "observed": 4, "expected": 1.0, "relative_risk": None, "llr": 2.5}
    points = tuple(Cluster(rank=rank, layer=1, **span, **figures) for rank in range(1, 24))
    settings = {"period": "day", "model": "poisson", "search": "spatial", "zones": "disaggregated"}
    result = Result(
        **span, total_cases=4, settings=settings, clusters=points[:1], pareto=points, null=Null(0, None, None)
    )
    header, *rows, rest = describe(result, Map(["a"], np.zeros((1, 2)))).partition("Pareto layers")[2].splitlines()[1:]
    assert header.split()[-4:] == ["Observed", "Expected", "LLR", "Layer"]
    assert (len(rows), rest) == (20, "and 3 more, which --json has")
