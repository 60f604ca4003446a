"""What Prometheus finds on a server that has had no call yet."""

import http.client
import socket
from contextlib import ExitStack, closing

import pytest
from prometheus_client.parser import text_string_to_metric_families
from tests.serving.support import side_ports

from symcell.serving import interceptor
from symcell.serving.settings import Settings
from symcell.serving.side_ports import open_side_ports
from symcell.v1 import simulation_pb2


def scrape(host, port):
    with closing(http.client.HTTPConnection(host, port)) as connection:
        connection.request("GET", "/metrics")
        text = connection.getresponse().read().decode()
    return {family.name: family.samples for family in text_string_to_metric_families(text)}


def test_every_method_s_failures_are_counted_from_zero():
    interceptor.CALLS.clear()
    with side_ports(metrics_port=0) as (_, ports):
        samples = scrape("127.0.0.1", ports.metrics_port)["symcell_rpc_requests"]
    counts = {
        one.labels["grpc_method"]: one.value for one in samples if "INTERNAL" in one.labels.values()
    }
    methods = simulation_pb2.DESCRIPTOR.services_by_name["SimulationService"].methods_by_name
    assert counts == dict.fromkeys(methods, 0)


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this machine has no IPv6")
@pytest.mark.parametrize("hosts", [["0.0.0.0"], ["::"], ["127.0.0.1", "::1"]])
def test_metrics_are_served_by_ipv4_and_ipv6_as_calls_are(hosts):
    settings = Settings.local(metrics_port=0, allow_unauthenticated=True)
    with ExitStack() as stack:
        port = open_side_ports(stack, settings, hosts, None)["metrics_port"]
        for host in "127.0.0.1", "::1":
            assert "symcell_rpc_requests" in scrape(host, port)
