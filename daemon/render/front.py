"""The Pareto set as points on two axes, with the curves against which to judge them."""

from typing import Any

from episcan.engine.result import Result

_BY_REGULARITY = "No zone beats these on both strength and shape. One to the right of a line has a p-value under it."
_BY_CASES = "The first layer is unbeaten on both cases and their ratio to expected. Each line joins equal LLRs."


def front(result: Result) -> dict[str, Any] | None:
    """JSON values. A point is x, y and its layer. The first is the cluster's, and is zone `first` of the page."""
    if not result.pareto:
        return None
    zones = result.pareto
    shared = {
        "first": len(result.clusters),
        "curves": [
            {
                "name": f"p {each.level:g}" if each.of == "p_value" else f"LLR {each.level:,.6g}",
                "x": each.x,
                "y": each.y,
            }
            for each in result.curves or ()
        ],
    }
    if zones[0].regularity is None:
        points: list[tuple[Any, ...]] = [
            (each.observed, each.observed / each.expected, each.layer or 1) for each in zones
        ]
        return shared | {
            "x": "Cases",
            "y": "Observed over expected",
            "log": True,
            "points": points,
            "line": "Equal LLR",
            "help": _BY_CASES,
        }
    measure = str(result.settings.get("regularity") or "regularity").replace("-", " ").capitalize()
    points = [(each.llr, each.regularity, 1) for each in zones]
    return shared | {
        "x": "LLR",
        "y": measure,
        "log": False,
        "points": points,
        "line": "Equal p-value",
        "help": _BY_REGULARITY,
    }
