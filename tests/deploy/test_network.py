"""The network policies allow the connections that symcell needs, and no others."""

from itertools import permutations
from typing import NamedTuple

import pytest
from tests.deploy.manifests import VARIANTS, matches, ports, render

NAME = "kubernetes.io/metadata.name"
HOME = {NAME: "symcell"}


class Peer(NamedTuple):
    namespace: dict
    labels: dict


OUTSIDERS = {
    "client": Peer(HOME, {"symcell-client": "true"}),
    "client namespace": Peer({NAME: "lab", "symcell-client": "true"}, {}),
    "neighbour": Peer(HOME, {}),
    "stranger": Peer({NAME: "other"}, {"symcell-client": "true"}),
    "keda": Peer({NAME: "keda"}, {}),
    "monitoring": Peer({NAME: "monitoring"}, {}),
}


def covers(entry, peer):
    assert entry.keys() <= {"podSelector", "namespaceSelector"}
    namespace = entry.get("namespaceSelector", {"matchLabels": HOME})
    return matches(namespace, peer.namespace) and matches(entry.get("podSelector", {}), peer.labels)


def allows(manifests, direction, pod, peer, port, protocol="TCP"):
    """One end's verdict, as the NetworkPolicy API defines it."""
    policies = [
        spec
        for spec in (item["spec"] for item in manifests.named("NetworkPolicy").values())
        if direction in spec["policyTypes"] and covers({"podSelector": spec["podSelector"]}, pod)
    ]
    side = "from" if direction == "Ingress" else "to"
    return not policies or any(
        (side not in rule or any(covers(entry, peer) for entry in rule[side]))
        and any((p["port"], p.get("protocol", "TCP")) == (port, protocol) for p in rule["ports"])
        for policy in policies
        for rule in policy.get(direction.lower(), [])
    )


@pytest.mark.parametrize("variant", VARIANTS)
def test_who_may_connect(variant):
    manifests = render(variant)
    ours = {name: Peer(HOME, pod["metadata"]["labels"]) for name, pod in manifests.pods.items()}
    peers = ours | OUTSIDERS
    allowed = {
        (source, target, name)
        for source, target in permutations(peers, 2)
        if target in ours
        for name, port in ports(manifests.container(target)).items()
        if allows(manifests, "Egress", peers[source], peers[target], port)
        and allows(manifests, "Ingress", peers[target], peers[source], port)
    }
    scraper = "prometheus" if "prometheus" in ours else "monitoring"
    assert allowed == {
        *((c, name, "grpc") for c in ("client", "client namespace") for name in manifests.servers),
        *(("optimization", name, "grpc") for name in manifests.servers - {"optimization"}),
        ("optimization", "postgres", "postgres"),
        *((scraper, name, "metrics") for name in manifests.servers),
        *((c, "prometheus", "http") for c in ("keda", "monitoring") if "prometheus" in ours),
    }
    for pod in ours.values():
        assert allows(manifests, "Egress", pod, Peer({NAME: "kube-system"}, {}), 53, "UDP")
        assert not allows(manifests, "Egress", pod, OUTSIDERS["stranger"], 443)
