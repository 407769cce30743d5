"""The service's pages: who may see and do what, what they say when all is not well, and odd names."""

import csv
import io
import json
import re
import time

import httpx
import pytest
from playwright.sync_api import expect

from episcan.daemon.web import session
from tests import town
from tests.browser import PHONE, drawn
from tests.servers import Daemon

READ, WRITE = "r" * 32, "w" * 32
ODD_NAMES = {
    "00": "<script>alert(1)</script>",
    "01": "=1+1",
    "04": '"><img src=x onerror=alert(1)>',
    "05": "{{7*7}}\uffff",
}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A guarded service with one signal from the scan and one from each sequential detector."""
    folder = tmp_path_factory.mktemp("pages")
    tables = town.tables(folder, http={"read_token": READ, "write_token": WRITE})
    for detector in ("cusum", "adaptive"):
        tables[f"analyses.{detector}"] = tables["analyses.fever"] | {
            "detector": detector,
            "model": None,
            "max_window": 6,
        }
    with (folder / "areas.csv").open("w", newline="") as file:
        rows = [(area, ODD_NAMES.get(area, area), n % 4, n // 4, 1000) for n, area in enumerate(town.AREAS)]
        csv.writer(file).writerows([("area", "name", "x", "y", "population"), *rows])
    daemon = Daemon(folder, tables, token=WRITE).start()
    try:
        daemon.post("reports", town.baseline() + town.outbreak(count=20))
        daemon.until(lambda: len(daemon.get("signals")) == 3)
        daemon.pages = {each["analysis"]: f"/signals/{each['id']}" for each in daemon.get("signals")}
        yield daemon
    finally:
        daemon.kill()
    assert "Traceback" not in daemon.log


def client(service, token=None):
    http = httpx.Client(base_url=service.url, trust_env=False, timeout=60)
    if token:
        assert http.post("/sign-in", data={"token": token}).status_code == 303
    return http


def form_key(http):
    return re.search('name="form_key" value="(.*?)"', http.get("/").text)[1]


def notes(service):
    return [each["note"] for each in service.get(service.pages["fever"][1:])["audit"]]


def sign_in(page, service, path, token=WRITE):
    page.goto(service.url + path)
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    page.wait_for_url(service.url + path)


def test_every_page_and_file_with_data_needs_a_token(service):
    signal = service.pages["fever"]
    paths = ["/", "/signals", signal, f"{signal}/map.svg", f"{signal}/areas.csv", "/analyses/fever"]
    stranger, reader = client(service), client(service, READ)
    for path in [*paths, "/analyses/fever/series.csv"]:
        assert stranger.get(path).headers["location"] == f"/sign-in?next={path}"
        for answer in (reader.get(path), service.http.get(path)):
            assert answer.status_code == 200
            assert "default-src 'none'" in answer.headers["content-security-policy"]
    assert stranger.get("/signals/unknown").status_code == 303  # nor does it learn which signals exist
    assert reader.get("/api/v1/signals").status_code == 401
    assert stranger.post("/sign-in", data={"token": "é" * 32}).status_code == 403
    assert not stranger.cookies


def test_the_cookie_holds_no_token_and_cannot_be_stretched_or_outlast_its_time(service):
    answer = client(service).post("/sign-in", data={"token": READ})
    assert READ not in answer.headers["set-cookie"]
    assert {"HttpOnly", "SameSite=lax"} <= set(answer.headers["set-cookie"].split("; "))
    cookie, past = answer.cookies[session.COOKIE], f"{int(time.time()) - 1}.00"

    def status(value):
        return client(service).get("/", headers={"cookie": f"{session.COOKIE}={value}"}).status_code

    assert status(cookie) == 200
    assert [status(each) for each in (f"9{cookie}", f"{past}.{session._sign(READ, past)}", "", "..")] == [303] * 4


@pytest.mark.parametrize("address", ["//127.0.0.1:9", "http://127.0.0.1:9", "/\\127.0.0.1:9", "/a\r\nb: c"])
def test_signing_in_leads_only_to_the_service_itself(service, address):
    assert client(service).post("/sign-in", data={"token": READ, "next": address}).headers["location"] == "/"


def test_only_a_writer_on_the_services_own_page_can_act(service):
    signal, reader, writer = service.pages["fever"], client(service, READ), client(service, WRITE)
    form = {"do": "note", "by": "tester", "note": "guarded"}
    own = form | {"form_key": form_key(writer)}
    refused = [
        reader.post(signal, data=form | {"form_key": form_key(reader)}),
        writer.post(signal, data=form),
        writer.post(signal, data=form | {"form_key": form_key(client(service, WRITE))}),
        writer.post(signal, data=own, headers={"Sec-Fetch-Site": "same-site"}),
        writer.post(signal, data=own, headers={"Origin": "http://127.0.0.1:9"}),
        writer.post("/sign-out"),
        client(service).post("/sign-in", data={"token": WRITE}, headers={"Sec-Fetch-Site": "cross-site"}),
    ]
    assert [each.status_code for each in refused] == [403] * len(refused)
    assert "Add note" not in reader.get(signal).text
    assert "guarded" not in notes(service)
    assert writer.post(signal, data=own).status_code == 303
    assert "guarded" in notes(service)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by": " "}, "Say who is acting"),
        ({"do": "silence", "hours": "nan"}, "Choose to"),
        ({"do": "silence", "hours": "99999"}, "A silence lasts"),
    ],
)
def test_a_refused_form_says_why_and_keeps_the_note(service, change, message):
    answer = service.http.post(service.pages["fever"], data={"do": "note", "by": "me", "note": "a <long> one"} | change)
    assert answer.status_code == 400
    assert message in answer.text
    assert "a &lt;long&gt; one</textarea>" in answer.text


@pytest.mark.parametrize(
    "path", ["/signals/<b>", "/analyses/<b>", "/analyses/fever/<b>", "/static/<b>", "/signals/%00"]
)
def test_what_is_not_there_gets_a_page(service, path):
    answer = service.http.get(path)
    assert (answer.status_code, "<h1>Not found</h1>" in answer.text, "<b>" in answer.text) == (404, True, False)


def test_the_api_page_lists_every_operation_with_no_token(service):
    http = client(service)
    text, paths = http.get("/docs").text, http.get("/openapi.json").json()["paths"]
    assert all(f"<code>{path}</code>" in text for path in paths)
    assert "/sign-in" not in paths


def test_odd_names_and_notes_stay_text(service, page, download):
    sign_in(page, service, "/")
    assert all(name in page.locator("#open").text_content() for name in ODD_NAMES.values())
    page.set_viewport_size(PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

    page.goto(service.url + service.pages["fever"])
    page.get_by_label("Your name").fill("<i>me</i>")
    page.get_by_label("Note").fill("</textarea><script>alert(1)</script>")
    page.get_by_role("button", name="Add note").click()
    expect(page.locator("#history li").first).to_contain_text("Note by <i>me</i>")
    drawn(page)
    assert all(name in page.locator("#areas").text_content() for name in ODD_NAMES.values())
    assert "=1+1" in page.locator("[data-figure=f] text").all_text_contents()
    page.locator("[data-figure=f] .plot").focus()
    tips = []
    for _ in ODD_NAMES:
        page.keyboard.press("ArrowDown")
        tips.append(page.locator("[data-figure=f] .tip").text_content().partition(",")[0])
    assert set(tips) == set(ODD_NAMES.values())
    assert page.locator("main img, main script:not(#drawing), #history i").count() == 0

    table = csv.DictReader(io.StringIO(download(page.get_by_role("link", name="Areas, CSV")).decode("utf-8-sig")))
    assert {row["area"]: row["name"] for row in table} == ODD_NAMES | {"01": "'=1+1"}
    features = json.loads(download(page.get_by_role("link", name="Areas, GeoJSON")))["features"]
    assert {each["properties"]["area"]: each["properties"]["name"] for each in features} == ODD_NAMES
    assert download(page.locator("[data-figure=f] [data-png]")).startswith(b"\x89PNG")

    page.get_by_role("button", name="Sign out").click()
    page.wait_for_url("**/sign-in")
    page.goto(service.url)
    assert page.get_by_role("heading").inner_text() == "Sign in"


@pytest.mark.parametrize("detector", ["cusum", "adaptive"])
def test_psi_is_drawn_against_its_threshold(service, page, detector):
    sign_in(page, service, service.pages[detector], READ)
    drawn(page)
    trace = service.get(f"{service.pages[detector][1:]}/result")["sequential"]
    line = page.locator("[data-threshold]").evaluate("line => line.getBBox().y")
    heights = page.locator("[data-figure=psi] circle").evaluate_all("all => all.map(each => each.cy.baseVal.value)")
    assert [height < line for height in heights] == [psi > trace["threshold"] for psi in trace["psi"]]
    assert heights[-1] < line < heights[0]
    assert page.locator(".notice:visible", has_text="counts have changed").count() == 0


def test_the_chart_allows_for_the_reporting_delay_as_its_analysis_does(daemon, tmp_path):
    service = daemon(town.tables(tmp_path, analysis={"adjust_delay": True, "model": "poisson", "max_window": 2}))
    for number in range(town.DAYS):  # half the town reports each day's cases the day after
        today = [each | {"reported": each["date"]} for each in town.baseline([number])[:8]]
        late = [each | {"reported": town.day(number)} for each in town.baseline([number - 1])[8:]]
        service.post("reports", today + late * (number > 0))
    service.post("reports", town.outbreak())
    cluster = service.settled("fever", accepted=16 * town.DAYS - 4)["clusters"][0]
    rows = list(csv.DictReader(service.http.get("/analyses/fever/series.csv").text.lstrip("\ufeff").splitlines()))
    within = [row for row in rows if row["period"] >= cluster["start"]]
    assert sum(float(row["expected_inside"]) for row in within) == pytest.approx(cluster["expected"])
    assert float(rows[-1]["expected_outside"]) < 0.6 * float(rows[-2]["expected_outside"])


def test_the_pages_follow_a_signals_life_and_say_when_the_service_is_gone(daemon, tmp_path, page, complaints):
    service = daemon(town.tables(tmp_path, analysis={"resolve_after": 5}))

    def overview():
        return service.http.get("/").text

    service.until(lambda: "Warming up" in overview())
    assert "No signal, but the picture is incomplete" in overview()
    assert "There is no result yet" in service.http.get("/analyses/fever").text
    assert service.http.get("/", headers={"host": "rebound.test"}).status_code == 421

    service.post("reports", town.baseline())
    service.until(lambda: "<h1>Nothing unusual" in overview())
    page.goto(f"{service.url}/analyses/fever")
    drawn(page)
    assert page.locator(".views.weak .notice").inner_text().startswith("Not significant.")

    service.post("reports", town.outbreak())
    expect(page.locator(".views.strong[data-drawn]")).to_be_visible()
    page.get_by_role("link", name="Fever in 4 areas").click()
    drawn(page)
    page.get_by_role("button", name="Whole map").click()
    page.get_by_label("Note").fill("half written")
    service.post("reports", [town.report(area, town.DAYS - 1, 0, id=f"extra-19-{area}") for area in town.CORNER])
    expect(page.locator("#heading .badge")).to_have_text("Retracted")
    if page.locator("#newer").is_visible():  # the map was in use, unless this machine took half a minute
        page.get_by_role("button", name="Show it").click()
    expect(page.locator(".views.weak[data-drawn]")).to_contain_text("The counts have changed since this result")
    assert page.get_by_label("Note").input_value() == "half written"

    service.post("reports", town.outbreak(areas=["10", "11", "14", "15"]))
    service.until(lambda: "1 signal needs attention" in overview())
    service.post("reports", town.baseline(range(town.DAYS, town.DAYS + 3)))
    service.until(lambda: "Under the threshold after 20 Mar 2024" in overview())
    service.post("reports", [town.report("nowhere", 0)] * 40)
    assert "messages were rejected, so cases may be missing" in overview()

    signal = f"/signals/{service.get('signals')[0]['id']}"
    town.write_map(tmp_path, town.AREAS[:-1])
    assert service.reload()
    page.goto(service.url + signal)
    drawn(page)
    assert "The map no longer has 1 of the cluster's 4 areas." in page.locator(".views").inner_text()
    service.configure(service.tables | {"analyses.fever": None, "analyses.new": service.tables["analyses.fever"]})
    assert service.reload()
    assert "is no longer in the settings" in service.http.get(signal).text

    assert not complaints
    page.goto(service.url)
    service.stop()
    expect(page.get_by_role("alert")).to_contain_text("The service is not answering")
    page.goto("about:blank")
    complaints[:] = [each for each in complaints if "net::ERR_" not in each]


@pytest.mark.slow
def test_a_signals_page_links_to_the_one_from_which_it_spread(tmp_path):
    daemon = Daemon(tmp_path, town.tables(tmp_path)).start()
    try:
        daemon.post("reports", town.baseline(range(17)))
        for n, reports in enumerate(town.spreading(17)):
            daemon.post("reports", town.baseline([17 + n]) + reports)
            daemon.until(lambda n=n: f'"end":"{town.day(17 + n)}"' in daemon.http.get("/api/v1/signals").text)
        child, parent = (each["id"] for each in daemon.get("signals"))
        assert f'<a href="/signals/{parent}">an earlier signal</a>' in daemon.http.get(f"/signals/{child}").text
    finally:
        daemon.kill()
