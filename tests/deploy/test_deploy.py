"""What can be checked of deploy/ with no container engine, cluster or running systemd."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from episcan.connectors.settings import load_config
from tests import town
from tests.checkout import ROOT
from tests.recipients import Hook, Monitor, program
from tests.servers import EPISCAN, Daemon, until

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
SECRETS = {
    "EPISCAN_READ_TOKEN": "read-0123456789abcdef",
    "EPISCAN_WRITE_TOKEN": "write-0123456789abcdef",
    "EPISCAN_STORE_URL": "postgresql://episcan@database.example/episcan",
    "POSTGRES_PASSWORD": "password",
}


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def tool(name):
    return Path(sys.executable).with_name(name)


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def rules():
    return [rule for group in read("prometheus/rules.yml")["groups"] for rule in group["rules"]]


@pytest.mark.parametrize("folder", ["compose/settings", "kubernetes", "systemd"])
def test_the_shipped_settings_pass_the_check(episcan, folder):
    done = episcan("check", "--offline", DEPLOY / folder / "episcan.toml", env=os.environ | SECRETS)
    assert "is ready" in done.stdout


@pytest.mark.slow
def test_each_rule_fires_when_it_should():
    run(program("promtool"), "check", "rules", DEPLOY / "prometheus/rules.yml")
    run(program("promtool"), "test", "rules", DEPLOY / "prometheus/rules_test.yml")
    tested = re.findall(r'alertname="(\w+)"', (DEPLOY / "prometheus/rules_test.yml").read_text())
    assert set(tested) == {rule["alert"] for rule in rules()}


@pytest.mark.slow
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "episcan.service"
    unit.write_text((DEPLOY / "systemd" / unit.name).read_text().replace("/opt/episcan/bin/episcan", EPISCAN))
    assert unit.name not in run(program("systemd-analyze"), "verify", unit).stderr  # an unknown key only warns


@pytest.mark.slow
def test_compose_fits_its_schema_its_files_and_its_settings(monkeypatch):
    run(tool("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose/compose.yaml")
    services = read("compose/compose.yaml")["services"]
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        mounted = [volume.split(":")[0] for volume in service.get("volumes", ()) if volume.startswith(".")]
        assert all((DEPLOY / "compose" / path).exists() for path in mounted)
    for name in services["episcan"]["environment"]:
        monkeypatch.setenv(name, SECRETS[name])
    kafka = load_config(DEPLOY / "compose/settings/episcan.toml").kafka
    assert f"//{kafka.bootstrap_servers[0]}" in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert (
        f"{kafka.counts_topic} {kafka.alerts_topic} {kafka.rejected_topic} {kafka.notices_topic}"
        in services["topics"]["command"][0]
    )


def test_the_manifests_fit_their_schemas():
    folder, kustomization = DEPLOY / "kubernetes", read("kubernetes/kustomization.yaml")
    manifests = [folder / name for name in kustomization["resources"]]
    assert run(tool("kubernetes-validate"), "--strict", *manifests).stdout.count("INFO") == len(manifests)
    assert all((folder / name).is_file() for name in kustomization["configMapGenerator"][0]["files"])


def test_numba_has_a_folder_to_write_to_wherever_the_rest_is_read_only():
    cache = re.search(r"NUMBA_CACHE_DIR=(\S+)", DOCKERFILE)[1]
    assert re.search(rf"install --directory --owner 10001 .*{cache}\n(.*\n)*USER 10001:", DOCKERFILE)
    assert f"episcan-cache:{cache}" in read("compose/compose.yaml")["services"]["episcan"]["volumes"]
    pod = read("kubernetes/deployment.yaml")["spec"]["template"]["spec"]
    assert {"name": "cache", "mountPath": cache} in pod["containers"][0]["volumeMounts"]
    unit = (DEPLOY / "systemd/episcan.service").read_text().splitlines()
    assert {f"Environment=NUMBA_CACHE_DIR={cache}", f"CacheDirectory={cache.removeprefix('/var/cache/')}"} <= set(unit)


def test_the_image_is_given_every_package():
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values()
    assert {f"!{folder}" for folder in packages} <= set((ROOT / ".dockerignore").read_text().splitlines())


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A service behind tokens that has delivered an alert."""
    folder = tmp_path_factory.mktemp("watched")
    tokens = {"read_token": SECRETS["EPISCAN_READ_TOKEN"], "write_token": SECRETS["EPISCAN_WRITE_TOKEN"]}
    with Hook() as hook:
        tables = town.tables(folder, http=tokens) | {"notifiers.duty": hook.settings}
        service = Daemon(folder, tables, token=tokens["write_token"])
        try:
            service.start().post("reports", town.baseline() + town.outbreak())
            service.until(lambda: service.metric("episcan_report_to_alert_seconds_count"))
            yield service
        finally:
            service.kill()


@pytest.mark.slow
def test_the_image_s_health_check_passes_without_a_token(watched):
    _, *arguments = json.loads(re.search(r'CMD (\["python".*)', DOCKERFILE)[1].replace("8080", str(watched.port)))
    run(sys.executable, *arguments)


@pytest.mark.slow
def test_prometheus_finds_every_series_that_the_rules_and_the_dashboard_name(watched, tmp_path):
    settings = read("compose/prometheus.yml")
    settings["global"]["scrape_interval"] = "1s"
    [job] = settings["scrape_configs"]
    job["static_configs"] = [{"targets": [f"127.0.0.1:{watched.port}"]}]
    job["authorization"] = {"credentials": SECRETS["EPISCAN_READ_TOKEN"]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    shutil.copy(DEPLOY / "prometheus/rules.yml", tmp_path)
    arguments = (f"--config.file={tmp_path / 'prometheus.yml'}", f"--storage.tsdb.path={tmp_path / 'series'}")

    panels = json.loads((DEPLOY / "grafana/episcan.json").read_text())["panels"]
    shown = [target["expr"].replace("$__rate_interval", "5m") for panel in panels for target in panel["targets"]]
    selectors = re.findall(r"\b(?:episcan_\w+|up\b)(?:\{[^}]*\})?", " ".join(rule["expr"] for rule in rules()))
    assert len(selectors) >= len(rules())
    with Monitor(tmp_path, "prometheus", *arguments) as prometheus:

        def found(query):
            return prometheus.get("/api/v1/query", query=query).raise_for_status().json()["data"]["result"]

        until(lambda: found("count_over_time(episcan_store_up[5m]) > 1"), "two scrapes")
        assert [query for query in shown + selectors if not found(query)] == []
        assert len(prometheus.get("/api/v1/rules").json()["data"]["groups"][0]["rules"]) == len(rules())
