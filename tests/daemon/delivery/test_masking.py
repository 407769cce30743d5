"""A masked alert is the same whatever the small count was, so nothing in it can tell the count."""

from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from episcan.connectors.messages.alerts import AreaShare
from episcan.daemon.delivery.masking import mask
from episcan.daemon.signals.compose import compose
from episcan.daemon.signals.signal import Decision, Signal, Told
from episcan.engine.data.maps import Map
from episcan.engine.data.periods import Period
from tests.recipients import alert, cluster

MAP = Map(["01", "02", "03"], np.eye(3, 2))


def sized(count, **more):
    """Every figure depends on the count."""
    figures = {"expected": count / 20, "relative_risk": 20.0 + count, "llr": 3.0 * count, "regularity": 1 / count}
    rarity = dict.fromkeys(("p_value", "p_gumbel", "p_monte_carlo"), 0.001 / count)
    return cluster(**{"observed": count, "recurrence_interval": 1000.0 * count, **figures, **rarity, **more})


def composed(main, others=(), peak=None, event="opened", hint=1):
    told = Told(0, main.end, 0, frozenset(), date.min, {})
    status = event if event in ("resolved", "retracted") else "open"
    state = {"cluster": main, "seen": main.end, "peak": peak or main, "critical": 0, "footprint": {}, "told": told}
    decision = Decision(Signal(id="s", number=1, status=status, **state), event, "it is so", others)
    core = sorted([AreaShare("01", "01", 0.75), AreaShare("02", "02", 0.5 + hint / 9)], key=lambda each: -each.f)
    where = {"analysis": "fever", "stream": "fever", "map": MAP, "period": Period.DAY}
    return compose(decision, (core, [], None), **where, warnings=[f"{hint + 20} cases are late."], now=0)


@pytest.mark.parametrize("event", ["opened", "updated", "resolved", "retracted"])
def test_small_counts_cannot_be_told_apart(event):
    alerts = [composed(sized(count), event=event, hint=count) for count in range(1, 5)]
    [masked] = {mask(each, 5, 100).to_json() for each in alerts}
    assert b'"observed":null' in masked
    assert b'"masked_below":5' in masked
    assert (b"fewer than 5 cases" in masked) == (event in ("opened", "updated"))


def test_nor_in_a_weaker_cluster_or_through_the_total():
    alerts = [composed(sized(30, relative_risk=9.0 - n, llr=50.0 - n), (sized(n, rank=2),), hint=n) for n in (2, 3, 4)]
    masked = [mask(each, 5, 100) for each in alerts]
    assert len({each.to_json() for each in masked}) == 1
    assert (masked[0].cluster["observed"], masked[0].summary) == (30, alerts[0].summary)


@pytest.mark.parametrize("event", ["resolved", "retracted"])
def test_nor_when_the_last_alert_repeats_the_main_cluster_without_the_weaker_one(event):
    alerts = [composed(sized(30, relative_risk=9.0 - n, llr=50.0 - n), event=event, hint=n) for n in (2, 3, 4)]
    masked = [mask(replace(each, warnings=[]), 5, 100) for each in alerts]
    assert len({each.to_json() for each in masked}) == 1
    assert (masked[0].cluster["observed"], masked[0].id) == (30, alerts[0].id)


def test_nor_through_an_earlier_peak():
    alerts = [composed(sized(6, recurrence_interval=500.0), peak=sized(count)) for count in (2, 3, 4)]
    assert len({mask(each, 5, 100).to_json() for each in alerts}) == 1


def test_a_count_of_the_set_size_is_shown():
    shown = composed(sized(5))
    assert mask(shown, 5, 100) == shown


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ('3 cases in area "02" are left out.', '[masked] cases in area "02" are left out.'),
        ("Lab7: 1,200 on 2024-03-02, against 2.", "Lab7: [masked] on 2024-03-02, against [masked]."),
        ("counts vary 2.4 times as much", "counts vary 2.4 times as much"),
        ("It has 1,002 cases dated 2024-03-02, against 40.", "It has 1,002 cases dated 2024-03-02, against 40."),
    ],
)
def test_warnings(text, masked):
    assert mask(alert(warnings=[text]), 5, 100).warnings == [masked]
