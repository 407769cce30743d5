"""A browser page that fails its test on a console error, a dialog, or a request to another host."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.browser import DESKTOP, chromium, chromium_path
from tests.servers import PATIENCE

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")  # while Playwright runs, this thread cannot start an event loop of its own
def browser():
    if chromium_path() is None:
        pytest.skip("Chromium is not on PATH")
    with chromium() as started:
        yield started


@pytest.fixture
def complaints():
    """A test that expects one takes it out."""
    found = []
    yield found
    assert not found


@pytest.fixture
def page(browser, complaints):
    def requested(request):
        address, own = urlsplit(request.url), urlsplit(page.url)
        if address.scheme != "data" and not request.is_navigation_request() and address[:2] != own[:2]:
            complaints.append(f"a request to {request.url}")
        if address.scheme == "file" and not request.is_navigation_request():
            complaints.append(f"a second file, {request.url}")

    page = browser.new_page(viewport=DESKTOP)
    page.set_default_timeout(PATIENCE * 1000)
    page.on("request", requested)
    page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.stack))
    page.on("dialog", lambda dialog: (complaints.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
    yield page
    page.close()


@pytest.fixture
def download(page):
    """The bytes that a click saves."""

    def save(control):
        with page.expect_download() as saved:
            control.click()
        return saved.value.path().read_bytes()

    return save
