"""A model is chosen by its false alarms first, and the safe one gives way only to clear evidence."""

import pytest

from episcan.daemon.trial.choice import choose
from episcan.daemon.trial.score import Score


def scored(signals=3, in_alarm=0.02, found=20):
    """A year of days, and 30 outbreaks."""
    return Score(signals, 3.65, in_alarm, (2,) * found + (None,) * (30 - found))


@pytest.mark.parametrize(
    ("safe", "rival", "winner", "reason"),
    [
        (scored(), scored(found=28), "rival", "finds clearly more"),
        (scored(), scored(found=23), "safe", "no other that does"),
        (scored(), scored(signals=0), "safe", "no other that does"),
        (scored(), scored(signals=30, found=30), "safe", "alone"),
        (scored(), scored(signals=1, in_alarm=1.0, found=30), "safe", "alone"),
        (scored(signals=20), scored(found=15), "rival", "clearly breaks"),
        (scored(in_alarm=0.4), scored(found=15), "rival", "clearly breaks"),
        (scored(signals=7), scored(signals=6), "safe", "misses"),
        (scored(in_alarm=0.11), scored(in_alarm=0.09), "safe", "misses"),
        (scored(signals=20), scored(signals=0, in_alarm=0, found=2), "safe", "misses"),
        (scored(signals=40), scored(signals=9, found=30), "safe", "no model keeps"),
    ],
)
def test_the_safe_model_against_a_rival(safe, rival, winner, reason):
    choice = choose({"rival": rival, "safe": safe}, "safe")
    assert choice.model == winner
    assert reason in choice.reason


def test_of_two_better_models_the_one_that_finds_more_wins():
    assert choose({"safe": scored(found=10), "a": scored(found=25), "b": scored(found=27)}, "safe").model == "b"


def test_with_no_safe_model_the_promise_still_comes_first():
    loud, louder = scored(signals=20, in_alarm=0.3), scored(signals=1, in_alarm=1.0, found=30)
    assert choose({"a": louder, "b": scored(found=5), "c": scored(found=9)}, None).model == "c"
    choice = choose({"a": louder, "b": loud}, None)
    assert (choice.model, "no model keeps" in choice.reason) == ("b", True)
