"""Counting reports: against a naive model, from many writers, after a rejection, and under an idempotency key."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from episcan.connectors.store import rejections
from episcan.connectors.store.counts import refresh_cube, refresh_sources
from episcan.engine.data.cube import Cube
from episcan.engine.data.periods import Period
from episcan.engine.errors import InputError
from tests import town
from tests.naive import ledger

FIRST = Period.DAY.number(town.START)
COMMON = {
    "stream": st.just("fever"),
    "area": st.sampled_from(town.AREAS[:2]),
    "date": st.sampled_from([town.day(0), town.day(1)]),
    "strata": st.fixed_dictionaries({"sex": st.sampled_from("FM")}),
    "source": st.sampled_from(["north", "south", None]),
    "controls": st.integers(0, 3),
    "expected": st.sampled_from([0, 0.25, 1.5]),
    "revision": st.integers(-1, 1),
    "reported": st.sampled_from([town.day(1), town.day(4)]),
}
REPORTS = st.one_of(
    st.fixed_dictionaries(COMMON | {"count": st.integers(-5, 5)}),
    st.fixed_dictionaries(COMMON | {"count": st.integers(-2, 5), "id": st.sampled_from(["a", "7", 7])}),
    st.fixed_dictionaries(COMMON | {"count": st.integers(1, 5), "id": st.just("b"), "replaces": st.just(7)}),
    st.fixed_dictionaries(COMMON | {"count": st.integers(0, 5), "mode": st.just("total")}),
)


def stored(desk, query):
    return {(town.day(period - FIRST), *key): value for period, *key, value in desk.query(query) if value}


def test_any_reports_in_any_order_and_batches_come_to_what_the_naive_model_says(desk):
    desk.tables["streams.fever"]["strata"] = ["sex"]
    desk.reload()
    map = desk.setup.streams["fever"].map

    @given(st.lists(REPORTS, min_size=4, max_size=25), st.data())
    def check(distinct, data):
        desk.forget()
        reports, before = data.draw(st.permutations(distinct + distinct[:3])), desk.state
        cuts = sorted(data.draw(st.lists(st.integers(0, len(reports)), max_size=4)))
        followed, whole = (Cube(len(map), 2, Period.DAY, FIRST + 1) for _ in range(2))
        for start, stop in pairwise([0, *cuts, len(reports)]):
            version = desk.state.version
            assert desk.post(reports[start:stop]).rejected == []
            desk.read(refresh_cube, "fever", map, followed, version)
            desk.read(refresh_sources, "fever", map, followed, version)

        def cell(each):
            return each["date"], each["area"], json.dumps([each["strata"]["sex"]])

        for column, field in (("cases", "count"), ("controls", "controls"), ("expected_millionths / 1e6", "expected")):
            assert stored(desk, f"SELECT period, area, stratum, {column} FROM cells") == ledger.sums(
                reports, cell, field
            )
        by_area = ledger.sums(reports, lambda each: (each["date"], each["area"]))
        assert stored(desk, "SELECT period, area, sum(cases) FROM arrivals GROUP BY period, area") == by_area
        by_source = ledger.sums(reports, lambda each: (each["date"], each["source"] or ""))
        assert stored(desk, "SELECT period, source, cases FROM sources") == by_source
        assert desk.query("SELECT sum(reports) FROM cells") == [(len(ledger.in_force(reports)),)]
        assert desk.state.total_cases - before.total_cases == sum(by_area.values())
        desk.read(refresh_cube, "fever", map, whole)
        assert (followed.counts(FIRST, FIRST + 1).cases == whole.counts(FIRST, FIRST + 1).cases).all()
        desk.read(refresh_sources, "fever", map, whole)
        for cube in (followed, whole):
            assert ledger.listed(cube.counts(FIRST, FIRST + 1), map.areas) == ledger.by_source(reports)

    check()


def test_cases_that_pass_to_another_source_reach_a_cube_though_no_sum_has_changed(desk):
    map, cube = desk.setup.streams["fever"].map, Cube(len(town.AREAS), 1, Period.DAY, FIRST)
    for source in ("north", "south", None):
        version, report = desk.state.version, town.report("00", 0, 3, id="a", source=source)
        desk.post([report])
        desk.read(refresh_sources, "fever", map, cube, version)
        assert ledger.listed(cube.counts(FIRST, FIRST), map.areas) == ledger.by_source([report])


def test_writers_that_race_over_the_same_ids_count_each_once(desk):
    batches = [[town.report(area, n % 3, n, id=area, revision=n) for area in town.AREAS] for n in range(12)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(desk.post, batches * 2))
    assert desk.query("SELECT period, sum(cases) FROM cells WHERE cases != 0 GROUP BY period") == [(FIRST + 2, 16 * 11)]
    assert desk.state.total_cases == 16 * 11


def test_a_repeat_does_not_move_the_version(desk):
    desk.post(town.outbreak())
    version = desk.state.version
    desk.post(town.outbreak())
    assert desk.state.version == version


def test_batches_that_race_under_one_idempotency_key_count_once(desk):
    batch = [*town.baseline([0]), town.report("nowhere", 0)]
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(desk.post, [batch] * 8, ["monday"] * 8)
    assert (first.accepted, [each.index for each in first.rejected], others) == (16, [16], [first] * 7)
    assert (desk.state.total_cases, desk.read(rejections.totals, "fever")) == (40, {"unknown_area": 1})
    with pytest.raises(InputError, match="different batch"):
        desk.post(batch[1:], "monday")
    desk.post(batch, "tuesday")
    assert desk.state.total_cases == 80


@pytest.mark.parametrize("together", [True, False], ids=["one batch", "several"])
def test_reprocessing_gives_what_the_right_map_would_have(desk, tmp_path, together):
    reports = [
        town.report("new", 0, 1),
        *(town.report(area, 0, count, id="moved out") for area, count in (("new", 2), ("00", 4))),
        *(town.report(area, 0, count, id="moved in") for area, count in (("00", 8), ("new", 16))),
        town.report("new", 0, 32, id="revised", revision=2),
        town.report("00", 0, 64, id="revised", revision=1),
    ]
    for batch in [reports] if together else [[each] for each in reports]:
        desk.post(batch)
    desk.post([town.report("nowhere", 0), town.report("00", 0, "many")])
    town.write_map(tmp_path, [*town.AREAS, "new"])
    desk.reload()
    with ThreadPoolExecutor(2) as pool:
        assert sum(counted for counted, _ in pool.map(lambda _: desk.ingest.reprocess(), range(2))) == 4
    assert dict(desk.query("SELECT area, cases FROM cells")) == ledger.sums(reports, lambda each: each["area"])
    assert desk.read(rejections.totals, "fever") == {"unknown_area": 1, "invalid": 1}


def test_text_that_postgresql_cannot_store_does_not_stop_the_stream(desk):
    hostile = [
        town.report("x\0", 0),
        town.report("00", 0, source="\0"),
        town.report("00", 0) | {"stream": "\0", "\0": 1},
    ]
    assert desk.post([*hostile, town.report("00", 0, id="\0", source="'; --%s")]).accepted == 1
    assert desk.query("SELECT source FROM sources") == [("'; --%s",)]


def test_a_batch_of_many_statements_worth_of_rows_is_stored_and_read_back(desk):
    reports = [each | {"id": f"{each['area']} {each['date']}"} for each in town.baseline(range(40))]
    for count in (0, 7):
        desk.post([each | {"count": each["count"] + count} for each in reports])
    cube = Cube(len(town.AREAS), 40, Period.DAY, FIRST + 39)
    assert desk.read(refresh_cube, "fever", desk.setup.streams["fever"].map, cube, 1).cells == 640
    assert cube.counts(FIRST, FIRST + 39).cases.ravel().tolist() == [each["count"] + 7 for each in reports]
