"""Each part of an installed episcan's surface, as a record holds it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests import town
from tests.promises import probe, story
from tests.promises.probe import accepted, fields
from tests.recipients import SECRET, Hook
from tests.servers import Topics, toml

_PAGES = ("/", "/signals", "/signals/{id}", "/signals/{id}/map.svg", "/analyses/{name}", "/docs", "/sign-in")
_FILES = [f"{page}/{file}" for page in ("/signals/{id}", "/analyses/{name}") for file in story.DOWNLOADS]
_API = (
    "streams streams/{name} streams/unknown analyses analyses/{name}/latest analyses/cough/latest signals "
    "signals?limit=0 signals/{id} signals/{id}/result signals.atom signals.geojson recipients rejected"
)
_ACTOR = {"by": "duty officer", "note": "Seen.", "hours": 1}
_REQUESTS = {
    **{f"GET {path}": {} for path in (*_PAGES, *_FILES, "/signals?page=0", "/openapi.json")},
    **{f"GET {path}": {} for path in ("/healthz", "/readyz", "/metrics")},
    **{f"GET /api/v1/{path}": {} for path in _API.split()},
    **{f"POST /api/v1/signals/{{id}}/{action}": {"json": _ACTOR} for action in ("acknowledge", "notes", "silence")},
    **{
        f"POST /signals/{{id}} do={do}": {"data": _ACTOR | {"do": do}}
        for do in ("acknowledge", "note", "silence", "unsilence")
    },
    "POST /api/v1/reports": {"json": [story.UNUSABLE["invalid"]]},
    "POST /api/v1/rejected/reprocess": {},
    "POST /sign-in": {"data": {"token": story.READ, "next": "/signals"}},
    "POST /sign-out": {},
}
_TOKENS = {"no token": None, "read token": story.READ, "write token": story.WRITE}
_IMPORT_KERNELS = """
import pkgutil, episcan.engine  # numba makes its folder when a kernel is defined, so nothing need be compiled
for module in pkgutil.walk_packages(episcan.engine.__path__, "episcan.engine."):
    __import__(module.name)
"""
_LISTED_LABELS = ("event", "kind", "le", "outcome", "reason", "status")


def probed(python, folder, part, *arguments):
    """One part of `probe.py`, under that interpreter."""
    done = subprocess.run([python, probe.__file__, part, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def served(command, folder):
    """The parts that only a running service shows."""
    with story.Stage(folder, command) as stage, story.told(stage) as service:
        return {
            "messages": _messages(stage, service),
            "metrics": _metrics(service),
            "parameters": _parameters(service.http.get("/openapi.json").json()),
            "routes": _routes(service),
        }


def _messages(stage, service):
    topics = SimpleNamespace(address=stage.broker)
    alerts, rejections = (Topics.read(topics, topic) for topic in (story.ALERTS, story.REJECTED))
    firing = [each for call in stage.pager.calls for each in call.alert]
    return {
        "alert": fields(*alerts),
        "alert's values": {key: {"choices": sorted({each[key] for each in alerts})} for key in ("schema", "event")},
        "rejection": fields(*rejections),
        "rejection's values": {
            key: {"choices": sorted({each[key] for each in rejections})} for key in ("schema", "reason")
        },
        "result's values": {"schema": service.get("analyses/fever/latest")["schema"]},
        "webhook": fields(*stage.partner.taken()),
        "webhook's headers": {name: {} for name in stage.partner.calls[0].headers if name.startswith("webhook-")},
        "alertmanager": fields(*firing),
        "alertmanager's values": {"alertname": firing[0]["labels"]["alertname"]},
        "mail's subjects": {"choices": sorted({each["Subject"].split()[0] for each in stage.mail.mails(story.DUTY)})},
        "log": fields(*(json.loads(line) for line in service.log.splitlines() if "alert raised" in line)),
    }


def _metrics(service):
    service.until(
        lambda: all(service.metric("episcan_deliveries_total", outcome=each) for each in ("delivered", "failed"))
    )
    found = {}
    for family in text_string_to_metric_families(service.http.get("/metrics").text):
        for sample in (each for each in family.samples if not each.name.endswith("_created")):
            labels = found.setdefault(sample.name, {"type": family.type, "labels": {}})["labels"]
            for label, value in sample.labels.items():
                seen = labels.setdefault(label, {})
                if label in _LISTED_LABELS and value != "provisional":  # a settle can overtake every rescore
                    seen["choices"] = sorted({*seen.get("choices", ()), value})
    return found


def _parameters(description):
    """Each described route's parameters, and the fields of its body, which for `reports` are a report's."""

    def facts(schema):
        return accepted(schema) | ({"default": schema["default"]} if "default" in schema else {})

    found = {}
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            given = {
                f"{each['in']} {each['name']}": each for each in operation.get("parameters", ()) if each["in"] != "path"
            }
            body = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
            body = body.get("items", body)
            if "$ref" in body:
                body = description["components"]["schemas"][body["$ref"].rpartition("/")[2]]
            required = [name for name, each in given.items() if each["required"]]
            found[f"{method.upper()} {re.sub('{.*?}', '*', path)}"] = {
                "required": required + [f"body {name}" for name in body.get("required", ())],
                **{name: facts(each["schema"]) for name, each in given.items()},
                **{f"body {name}": facts(each) for name, each in body.get("properties", {}).items()},
            }
    return found


def _routes(service):
    """Each request's status under each token, and what the write token gets."""
    signal, found = story.open_signal(service, "fever")["id"], {}
    with httpx.Client(base_url=service.url, timeout=service.http.timeout, trust_env=False) as client:
        for request, body in _REQUESTS.items():
            method, path, *_ = request.format(id=signal, name="fever").split()
            facts = found[request] = {}
            for who, token in _TOKENS.items():
                client.cookies.clear()
                answer = client.request(method, path, headers=token and {"Authorization": f"Bearer {token}"}, **body)
                facts[who] = f"{answer.status_code} {answer.headers.get('location', '')}".strip().replace(
                    signal, "{id}"
                )
            if "content-type" in answer.headers:
                facts["gives"] = answer.headers["content-type"].partition(";")[0]
            if path.endswith(".csv") and answer.is_success:
                facts |= {f"column {name}": place for place, name in enumerate(story.content(answer)[0])}
            elif path != "/openapi.json":
                facts |= fields(story.content(answer))
    return found


class _Proxy(Hook):
    """It notes a request for a tunnel, and answers it without opening one."""

    class Handler(Hook.Handler):
        do_CONNECT = Hook.Handler.do_POST


def environment(command, checkout, folder):
    """The variables that take effect, and those that the files in `deploy/` read."""
    with _Proxy(lambda call: 502 if call.method == "CONNECT" else 200) as proxy, Hook() as direct:
        # Loopback is never proxied. These spellings of it are not taken for loopback, and need no name server.
        urls = {"plain": "http://127.1", "secure": "https://127.1", "exempt": "http://127.0.1"}
        tables = town.tables(folder) | {
            f"notifiers.{name}": {"type": "webhook", "url": f"{url}:{direct.server_port}", "secret": SECRET}
            | {"headers.name": name, "headers.given": "${GIVEN}", "headers.escaped": "$${GIVEN}"}
            for name, url in urls.items()
        }
        (folder / "episcan.toml").write_text(toml(tables))
        address, cache = f"http://127.0.0.1:{proxy.server_port}", folder / "cache"
        env = {name: value for name, value in os.environ.items() if not name.upper().endswith("_PROXY")}
        env |= {"HTTP_PROXY": address, "HTTPS_PROXY": address, "NO_PROXY": "127.0.1", "GIVEN": "taken"}
        subprocess.run([command, "check", folder / "episcan.toml"], env=env, capture_output=True)
    python = Path(command).with_name(Path(sys.executable).name)
    subprocess.run(
        [python, "-c", _IMPORT_KERNELS], env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}, cwd=folder, check=True
    )
    headers = [call.headers for call in proxy.calls + direct.calls]
    works = {
        "${NAME}": any(each.get("given") == "taken" for each in headers),
        "$${NAME}": any(each.get("escaped") == "${GIVEN}" for each in headers),
        "HTTP_PROXY": any(call.headers.get("name") == "plain" for call in proxy.calls),
        "HTTPS_PROXY": any(call.method == "CONNECT" for call in proxy.calls),
        "NO_PROXY": any(call.headers.get("name") == "exempt" for call in direct.calls),
        "NUMBA_CACHE_DIR": cache.exists(),
    }
    found = {"takes effect": {name: {} for name, effect in works.items() if effect}}
    for kind in ("compose", "kubernetes"):
        files = (each for each in Path(checkout, "deploy", kind).rglob("*") if each.suffix in (".toml", ".yaml"))
        found[f"deploy/{kind}"] = {name: {} for file in files for name in re.findall(r"\$\{(\w+)", file.read_text())}
    return found
