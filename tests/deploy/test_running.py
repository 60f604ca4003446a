"""The rendered manifests, as processes: probes, a design, and every query about it."""

import json
import math
import re
import socket
import ssl
import subprocess
import sys
import time
from urllib.parse import urlencode

import pytest
import yaml
from tests.cluster.processes import tiny_spec
from tests.deploy.manifests import DEPLOY, SERVICES, compose, render
from tests.deploy.pods import TOKEN, applied, http_get
from tests.serving.support import eventually

from symcell.client import Client, Credentials, Unauthenticated, Unavailable
from symcell.v1.optimization_pb2 import RUN_STATE_FINISHED

STEPS = 3
PROBES = ("startupProbe", "readinessProbe", "livenessProbe")
ON_SLOWNESS = ("SymcellPoolSaturated", "SymcellCheckpointsSlow")  # a busy machine may fire these
(GROUP,) = yaml.safe_load((DEPLOY / "monitoring" / "rules.yaml").read_text())["groups"]


def api(namespace, path, **parameters):
    url = namespace.resolved(f"http://prometheus:9090/api/v1/{path}")
    return json.loads(http_get(f"{url}?{urlencode(parameters)}"))["data"]


def values(rows):
    return [float(row["value"][1]) for row in rows]


def moment_when(namespace, condition):
    """Queries at a past moment when it held, and no scrape had timed out on a busy machine."""
    all_up = "sum(up) == 3 and sum(component:symcell_replicas:count) == 3"

    def attempt():
        moment = time.time()
        # Scrapes and rules each run in turn: once a later one is stored, the moment is settled.
        stamps = "timestamp(up) or timestamp(component:symcell_replicas:count)"
        later = f"min({stamps}) > {moment + 0.001}"
        eventually(lambda: api(namespace, "query", query=later)["result"])

        def rows(expression):
            return api(namespace, "query", query=expression, time=moment)["result"]

        return rows if rows(f"{condition} and {all_up}") else None

    return eventually(attempt)


def connect(namespace, connect_seconds=300, **credentials):
    trust = {"tls_ca": namespace.tls / "ca.crt", "tls_server_name": "optimization.symcell.svc"}
    return Client(
        namespace.resolved("optimization:50051"),
        credentials=Credentials(**trust | credentials),
        connect_seconds=connect_seconds,
    )


@pytest.fixture(scope="module")
def namespace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pods")
    with applied(render("cpu"), folder, (*SERVICES, "prometheus")) as started:
        yield started


@pytest.fixture(scope="module")
def design(namespace):
    """A finished run, which began after the first scrape."""
    moment_when(namespace, "sum(symcell_design_steps_total) == 0")
    with connect(namespace, token=TOKEN) as client:
        ended = client.runs.wait(client.runs.create(tiny_spec(STEPS)).id)
        assert ended.state == RUN_STATE_FINISHED, ended.error
        return client.runs.fetch(ended.id)


@pytest.fixture(scope="module")
def query(namespace, design):
    """From an expression to its rows, just after that run."""
    stored = 'max(symcell_runs{state="finished"}) == 1'
    return moment_when(namespace, f"{stored} and sum(symcell_runs_ended_total) == 1")


@pytest.mark.parametrize("probe", PROBES)
def test_every_pod_passes_its_probes(namespace, probe):
    for pod in namespace.pods.values():
        eventually(lambda pod=pod: pod.passes(probe))


def test_the_compose_file_s_health_check_tells_a_server_from_none(namespace):
    *command, script = compose()["simulation"]["healthcheck"]["test"]
    assert command == ["CMD", "python", "-c"]
    for pod, healthy in ("simulation", True), ("prometheus", False):
        mapped = script.replace("127.0.0.1", namespace.ips[pod])
        done = subprocess.run([sys.executable, "-c", mapped], capture_output=True)
        assert (done.returncode == 0) == healthy, done.stderr


def test_a_design_finishes_and_needs_the_token(namespace, design):
    assert design.history[-1].step == STEPS
    assert design.outcome.loadings
    with connect(namespace) as stranger, pytest.raises(Unauthenticated):
        list(stranger.runs.list())


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_answers_over_tls_alone(namespace, name):
    address = namespace.resolved(f"{name}:50051")
    with Client(address, credentials=Credentials(TOKEN), connect_seconds=0) as in_clear:
        for call in in_clear.groups, lambda: list(in_clear.runs.list()):
            with pytest.raises(Unavailable):
                call()
    host, port = address.split(":")
    trust = ssl.create_default_context(cafile=namespace.tls / "ca.crt")
    trust.verify_flags |= ssl.VERIFY_X509_STRICT
    trust.set_alpn_protocols(["h2"])
    for called in "127.0.0.1", "localhost", f"{name}.symcell.svc":  # as the manual has them
        with socket.create_connection((host, port)) as plain:
            trust.wrap_socket(plain, server_hostname=called).close()


def test_prometheus_has_seen_the_run(query, design):
    assert values(query("symcell_design_steps_total")) == [len(design.history)]
    assert values(query("symcell_remeshes_total")) == [sum(s.remeshed for s in design.history)]
    for component, counters in {
        "geometry": ("meshes", "compilations", "cache_lookups"),
        "simulation": ("newton_iterations", "factorisations", "compilations", "cache_lookups"),
        "optimization": ("runs_ended",),
    }.items():
        for name in (*(f"{c}_total" for c in counters), "rpc_queue_seconds_count"):
            (total,) = values(query(f'sum(symcell_{name}{{component="{component}"}})'))
            assert total > 0, (component, name)


def test_every_dashboard_query_has_data_for_its_legend(query):
    panels = json.loads((DEPLOY / "monitoring" / "dashboard.json").read_text())["panels"]
    targets = [target for panel in panels if panel["type"] != "row" for target in panel["targets"]]
    assert targets
    for target in targets:
        expression = target["expr"].replace("$__rate_interval", "10m")
        rows = query(expression)
        assert any(map(math.isfinite, values(rows))), expression
        for label in re.findall(r"{{(\w+)}}", target["legendFormat"]):
            assert all(label in row["metric"] for row in rows), expression


def test_every_rule_reads_real_series_and_no_alert_fires(namespace, query):
    for rule in GROUP["rules"]:
        # An alert on a misspelt name or label would be silent for ever.
        names = r"\b(?:up|process_\w+|(?:\w+:)?symcell_[\w:]+)\b"
        selectors = re.findall(names + r"(?:{[^}]*})?", rule["expr"])
        assert selectors, rule
        for selector in selectors:
            assert query(selector), selector
        rows = query(rule["expr"])
        if rule.get("alert") not in ON_SLOWNESS:
            assert bool(rows) == ("record" in rule), rule
    (loaded,) = api(namespace, "rules")["groups"]
    assert [rule["health"] for rule in loaded["rules"]] == ["ok"] * len(GROUP["rules"])


@pytest.mark.parametrize("pool", ["geometry", "simulation"])
def test_the_autoscaler_s_query_gives_one_number_that_sees_load(namespace, design, pool):
    (trigger,) = namespace.manifests.named("ScaledObject")[pool]["spec"]["triggers"]
    server = namespace.resolved(trigger["metadata"]["serverAddress"])
    url = f"{server}/api/v1/query?{urlencode({'query': trigger['metadata']['query']})}"
    with connect(namespace, token=TOKEN) as client:

        def sees_load():
            (row,) = json.loads(http_get(url))["data"]["result"]
            assert row["metric"] == {"component": pool, "lane": pool}
            if not (demand := float(row["value"][1])):  # every scrape fell between two calls
                client.verify(design.outcome.design)
            return demand

        assert eventually(sees_load) > 0


def test_mutual_tls_keeps_the_probes_and_the_calls_between_services(tmp_path):
    with applied(render("mutual-tls"), tmp_path, ("geometry", "optimization")) as namespace:
        identity = {"tls_cert": namespace.tls / "tls.crt", "tls_key": namespace.tls / "tls.key"}
        with connect(namespace, token=TOKEN, **identity) as client:
            client.runs.create(tiny_spec(0))  # geometry checks it; simulation need not be up
            geometry = namespace.pods["geometry"]
            eventually(lambda: '"code": "OK"' in geometry.log.read_text())
        with connect(namespace, 0.2, token=TOKEN) as stranger, pytest.raises(Unavailable):
            list(stranger.runs.list())
        for pod in namespace.pods.values():
            assert all(map(pod.passes, PROBES))
            pod.process.terminate()
        for pod in namespace.pods.values():
            assert pod.process.wait(300) == 0
