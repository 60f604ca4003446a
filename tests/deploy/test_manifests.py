"""The rendered manifests: their schemas, and what a schema cannot see."""

import json
import re

import jsonschema
import kubernetes_validate
import pytest
import yaml
from tests.deploy.manifests import COMPONENT, GPU_POOL, SERVICES, VARIANTS, ports, render
from tests.deploy.pods import SECRETS

from symcell.serving.server import LIVENESS
from symcell.serving.settings import Settings, variable

KUBERNETES = ("1.28", "1.37")  # the oldest that docs/deploy.md names, and the newest schemas


def fields(**properties):
    """An object with just these fields."""
    return {
        "type": "object",
        "properties": properties,
        "required": list(properties),
        "additionalProperties": False,
    }


def array(items):
    return {"type": "array", "items": items, "minItems": 1}


TEXT, COUNT = {"type": "string"}, {"type": "integer", "minimum": 1}
# The parts of each custom resource that are used here, after its project's API reference.
CUSTOM = {
    ("keda.sh/v1alpha1", "ScaledObject"): fields(
        scaleTargetRef=fields(name=TEXT),
        minReplicaCount=COUNT,
        maxReplicaCount=COUNT,
        triggers=array(
            fields(
                type={"const": "prometheus"},
                metricType={"const": "AverageValue"},
                metadata=fields(
                    serverAddress=TEXT, query=TEXT, threshold=TEXT, ignoreNullValues=TEXT
                ),
            )
        ),
    ),
    ("monitoring.coreos.com/v1", "PodMonitor"): fields(
        jobLabel=TEXT,
        selector={"type": "object"},
        podMetricsEndpoints=array(
            fields(
                port=TEXT,
                interval=TEXT,
                relabelings=array(fields(sourceLabels=array(TEXT), targetLabel=TEXT)),
            )
        ),
    ),
}


def validate(item, version):
    if schema := CUSTOM.get((item["apiVersion"], item["kind"])):
        jsonschema.validate(item, fields(apiVersion=TEXT, kind=TEXT, metadata={}, spec=schema))
    else:  # raises for a kind that it does not know
        kubernetes_validate.validate(item, version, strict=True)


@pytest.fixture(params=VARIANTS)
def manifests(request):
    return render(request.param)


@pytest.mark.parametrize("version", KUBERNETES)
def test_every_object_fits_its_schema_strictly(version):
    for text in {json.dumps(item) for variant in VARIANTS for item in render(variant)}:
        validate(json.loads(text), version)


@pytest.mark.parametrize("kind", ["Deployment", "ScaledObject"])
def test_validation_notices_an_unknown_field(kind):
    item = render("cpu").named(kind)["simulation"]
    with pytest.raises(jsonschema.ValidationError):
        validate(item | {"spec": item["spec"] | {"replica": 2}}, KUBERNETES[-1])


def test_selectors_pick_their_own_pods_and_no_others(manifests):
    assert {item["metadata"]["namespace"] for item in manifests} == {"symcell"}
    for kind in "Deployment", "StatefulSet", "PodDisruptionBudget":
        for name, item in manifests.named(kind).items():
            assert manifests.selected(item["spec"]["selector"]) == {name}
    for name, service in manifests.named("Service").items():
        assert manifests.selected({"matchLabels": service["spec"]["selector"]}) == {name}
        for port in service["spec"]["ports"]:
            # A headless Service translates no ports.
            assert ports(manifests.container(name))[port["targetPort"]] == port["port"]
    for name in manifests.servers:
        assert manifests.named("Service")[name]["spec"]["clusterIP"] == "None"
        assert manifests.named("Service")[name]["spec"]["ipFamilyPolicy"] == "SingleStack"
        assert manifests.named("PodDisruptionBudget")[name]["spec"]["maxUnavailable"]


def test_every_container_is_confined_and_bounded(manifests):
    for pod in manifests.pods.values():
        spec = pod["spec"]
        assert spec["securityContext"]["runAsNonRoot"] and spec["securityContext"]["runAsUser"]
        assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert spec["automountServiceAccountToken"] is spec["enableServiceLinks"] is False
        for container in spec["containers"] + spec.get("initContainers", []):
            assert container["securityContext"] == {
                "readOnlyRootFilesystem": True,
                "allowPrivilegeEscalation": False,
                "capabilities": {"drop": ["ALL"]},
            }
            for bound in "requests", "limits":
                assert container["resources"][bound].keys() >= {"cpu", "memory"}
        for container in spec["containers"]:
            assert container.keys() >= {"startupProbe", "readinessProbe", "livenessProbe"}


def test_mounts_and_references_lead_somewhere(manifests):
    for name, workload in manifests.named("Deployment", "StatefulSet").items():
        spec = manifests.pods[name]["spec"]
        claims = workload["spec"].get("volumeClaimTemplates", [])
        volumes = {v["name"] for v in spec["volumes"]} | {c["metadata"]["name"] for c in claims}
        for container in spec["containers"] + spec.get("initContainers", []):
            assert {mount["name"] for mount in container["volumeMounts"]} <= volumes
        for volume in spec["volumes"]:
            if "configMap" in volume:
                assert volume["configMap"]["name"] in manifests.named("ConfigMap")


def test_secrets_come_only_by_reference(manifests):
    assert not manifests.named("Secret")
    assert not re.search(r"://[^/@\s]+:[^/@\s]+@", json.dumps(manifests))
    for name in manifests.pods:
        variables = manifests.environment(manifests.container(name), SECRETS)
        given = {key for key, value in variables.items() if value in SECRETS["symcell"].values()}
        assert given == {key for key in variables if re.search("TOKEN|PASSWORD", key)}
        assert ("SYMCELL_TOKEN" in given) == (name in manifests.servers)


@pytest.mark.parametrize("name", SERVICES)
def test_settings_agree_with_ports_probes_and_grace(manifests, name, monkeypatch):
    container = manifests.container(name)
    variables = manifests.environment(container, SECRETS)
    files = {variable(key) for key in ("tls_cert", "tls_key", "tls_ca", "tls_client_ca")}
    for key, value in variables.items():
        monkeypatch.setenv(key, __file__ if key in files else value)
    settings = Settings()
    assert container["args"] == ["serve", name]
    assert settings.tls_cert and settings.tls_ca and not settings.encrypted_network
    assert ports(container) == {
        "grpc": settings.port,
        "health": settings.health_port,
        "metrics": settings.metrics_port,
    }
    assert container["readinessProbe"]["grpc"] == {"port": settings.health_port}
    assert container["livenessProbe"]["grpc"] == {"port": settings.health_port, "service": LIVENESS}
    grace = manifests.pods[name]["spec"]["terminationGracePeriodSeconds"]
    assert grace >= settings.drain_seconds + 10


@pytest.mark.parametrize("variant", ["cpu", "gpu"])
def test_each_pool_scales_on_its_own_queue_and_applying_again_keeps_its_size(variant):
    manifests = render(variant)
    scalers = [item["spec"] for item in manifests.named("ScaledObject").values()]
    assert {one["scaleTargetRef"]["name"] for one in scalers} == manifests.servers - {
        "optimization"
    }
    for scaler in scalers:
        own = f'component="{scaler["scaleTargetRef"]["name"]}"'
        assert own in scaler["triggers"][0]["metadata"]["query"]
        assert scaler["minReplicaCount"] < scaler["maxReplicaCount"]
        target = manifests.named("Deployment")[scaler["scaleTargetRef"]["name"]]
        assert "replicas" not in target["spec"]


def test_the_gpu_overlay_adds_a_pool_with_gpus_and_sends_solves_to_it():
    gpu, cpu = render("gpu"), render("cpu")
    assert "nvidia" not in json.dumps(cpu)
    assert {name for name, pod in gpu.pods.items() if "nvidia" in json.dumps(pod)} == {GPU_POOL}
    optimizer = gpu.environment(gpu.container("optimization"), SECRETS)
    assert optimizer["SYMCELL_GPU_SIMULATION_ADDRESS"] == f"{GPU_POOL}:50051"
    container = gpu.container(GPU_POOL)
    assert container["image"].startswith("symcell-cuda:")
    assert [bound["nvidia.com/gpu"] for bound in container["resources"].values()] == [1, 1]
    assert gpu.environment(container, SECRETS)["SYMCELL_DEVICE"] == "gpu"
    assert [t["key"] for t in gpu.pods[GPU_POOL]["spec"]["tolerations"]] == ["nvidia.com/gpu"]


def test_the_runtime_class_goes_to_the_pods_with_a_gpu():
    pods = render("nvidia-runtime").pods
    classes = {name: pod["spec"].get("runtimeClassName") for name, pod in pods.items()}
    assert classes == dict.fromkeys(pods) | {GPU_POOL: "nvidia"}


def test_prometheus_looks_up_headless_services():
    manifests = render("cpu")
    (volume,) = (v for v in manifests.pods["prometheus"]["spec"]["volumes"] if "configMap" in v)
    files = manifests.named("ConfigMap")[volume["configMap"]["name"]]["data"]
    (job,) = yaml.safe_load(files["prometheus.yaml"])["scrape_configs"]
    found = [(dns["type"], tuple(dns["names"])) for dns in job["dns_sd_configs"]]
    assert [(kind, set(names)) for kind, names in found] == [
        (kind, render("gpu").servers) for kind in ("A", "AAAA")
    ]


def test_the_pod_monitor_gives_the_labels_that_the_rules_need():
    manifests = render("pod-monitor")
    monitor = manifests.named("PodMonitor")["symcell"]["spec"]
    assert manifests.selected(monitor["selector"]) == set(SERVICES)
    (endpoint,) = monitor["podMetricsEndpoints"]
    source = "__meta_kubernetes_pod_label_" + re.sub(r"\W", "_", COMPONENT)
    assert endpoint["relabelings"] == [{"sourceLabels": [source], "targetLabel": "component"}]
    for name in SERVICES:
        labels = manifests.pods[name]["metadata"]["labels"]
        assert (labels[monitor["jobLabel"]], labels[COMPONENT]) == ("symcell", name)
        assert endpoint["port"] in ports(manifests.container(name))
