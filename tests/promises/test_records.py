"""The comparison with a record lets additions pass, and names everything else."""

import pytest

from tests.promises.probe import fields
from tests.promises.records import RELEASES, breaks

MODE = {"default": "add", "choices": ["add", "total"]}
LIMIT = {"default": 100, "least": 1, "most": 1000}
THEN = {"required": ["file"], "file": {"position": 0}, "mode": MODE, "limit": LIMIT, "rows": [1.5, 2], "url": "any"}


def test_the_first_release_is_recorded():
    assert "99d8c6c" in RELEASES


@pytest.mark.parametrize(
    "change",
    [
        {"new": {"default": None}},
        {"mode": MODE | {"choices": ["once", "total", "add"]}},
        {"required": [], "file": {"position": 0, "default": None}},
        {"limit": {"default": 100.0, "least": 0}},
        {"rows": [1.5 + 1e-14, 2]},
        {"url": "string"},
    ],
)
def test_an_addition_is_no_break(change):
    assert list(breaks(THEN, THEN | change)) == []


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"mode": MODE | {"choices": ["add"]}}, "mode > choices > total is gone"),
        ({"mode": MODE | {"default": "total"}}, "mode > default was 'add', and is 'total'"),
        ({"mode": {"choices": ["add", "total"]}}, "mode > default is gone"),
        ({"required": ["file", "new"]}, "required now has new"),
        ({"file": {"position": 1}}, "file > position was 0, and is 1"),
        ({"file": {"position": False}}, "file > position was 0, and is False"),
        ({"file": None}, "file was {'position': 0}, and is None"),
        ({"limit": LIMIT | {"least": 2}}, "limit > least was 1, and is 2"),
        ({"limit": LIMIT | {"most": 999}}, "limit > most was 1000, and is 999"),
        ({"rows": [1.5]}, "rows had 2 entries, and has 1"),
        ({"rows": [1.5001, 2]}, "rows > 0 was 1.5, and is 1.5001"),
    ],
)
def test_a_break_is_named(change, told):
    assert list(breaks(THEN, THEN | change)) == [told]


def test_a_renamed_or_retyped_field_is_named():
    then = fields({"clusters": [{"llr": None, "rank": 1}, {"llr": 2.5}]})
    assert list(breaks(then, fields({"clusters": [{"llr": "2.5", "place": 1}]}))) == [
        "clusters[].llr was 'number', and is 'string'",
        "clusters[].rank is gone",
    ]
