"""A public address with no tokens starts, but is warned of. Nothing that we ship has that shape."""

import re
import tomllib

import pytest

from episcan.config.connections import Http
from episcan.daemon.runtime.exposure import open_door
from tests import town
from tests.checkout import ROOT
from tests.docs.pages import PAGES, blocks
from tests.servers import toml

PUBLIC = {"public_url": "https://episcan.example"}
TOKENS = {"read_token": "read-0123456789abcdef", "write_token": "write-0123456789abcdef"}


@pytest.mark.parametrize("keys", [{}, TOKENS, PUBLIC | TOKENS, PUBLIC | {"allow_anonymous": True}])
def test_other_settings_get_no_warning(keys):
    assert open_door(Http(**keys)) is None


def test_the_check_the_log_and_each_page_warn_until_it_is_meant(episcan, daemon, tmp_path):
    warning, tables = open_door(Http(**PUBLIC)), town.tables(tmp_path, http=PUBLIC)
    assert all(words in warning for words in ("write counts", "write_token", "allow_anonymous"))
    (tmp_path / "open.toml").write_text(toml(tables))
    assert f"Warning: {warning}." in episcan("check", "--offline", tmp_path / "open.toml").stdout

    service = daemon(tables)
    assert all(warning in service.http.get(page).text for page in ("/", "/signals", "/notices", "/analyses/fever"))
    assert service.reload()
    service.until(lambda: service.log.count(warning) == 2)
    service.configure(tables | {"http": tables["http"] | {"allow_anonymous": True}})
    assert service.reload()
    assert "open-door" not in service.http.get("/").text
    assert service.log.count(warning) == 2


def test_no_example_has_that_shape():
    """A key that is only a comment counts too, as someone will take the `#` away."""
    files = [path for folder in ("config", "deploy") for path in (ROOT / folder).rglob("*.toml")]
    examples = [path.read_text() for path in files] + [text for page in PAGES for text in blocks(page, "toml")]
    assert len(files) >= 5
    for text in examples:
        http = tomllib.loads(re.sub(r"(?m)^# *(?=public_url *=)", "", text)).get("http", {})
        assert "public_url" not in http or "write_token" in http or http.get("allow_anonymous"), text


def test_init_writes_no_public_address(episcan, tmp_path):
    files = ("--areas", town.write_map(tmp_path), "--counts", town.write_counts(tmp_path, town.baseline()))
    episcan("init", "new.toml", *files, cwd=tmp_path)
    assert "public_url" not in (tmp_path / "new.toml").read_text()
