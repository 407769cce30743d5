"""Disaggregated zones: the circular scan, with its cylinders' Pareto layers in cases and observed over expected."""

from episcan.engine.zones.circular import Circles


class Disaggregated(Circles):
    """Its zones are the circles. With `pareto_layers`, the search also peels their layers."""

    keys = {"pareto_layers": 3}
    quick = False


FAMILY = Disaggregated
