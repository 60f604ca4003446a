"""The Dockerfiles and the Compose file, as far as they can be checked with no engine."""

import re
import shutil
import stat
import sys
import tomllib
import zipfile

import pytest
from tests.deploy.manifests import (
    DEPLOY,
    ROOT,
    SERVICES,
    compose,
    instructions,
    make_certificates,
    render,
    run,
)
from tests.deploy.pods import SECRETS

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_hadolint_has_no_remarks():
    files = sorted((DEPLOY / "docker").glob("Dockerfile.*"))
    assert len(files) == 2
    run("hadolint", "--failure-threshold=style", *files)


def test_the_build_context_makes_a_whole_wheel(tmp_path):
    context = tmp_path / "context"
    context.mkdir()
    everything, *rules = (ROOT / ".dockerignore").read_text().split()
    assert everything == "*"
    for kept in (rule[1:] for rule in rules if rule.startswith("!")):
        (context / kept).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if (ROOT / kept).is_dir() else shutil.copy)(ROOT / kept, context / kept)
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=context)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packages = {name.split("/")[1] for name in wheel.namelist() if name.startswith("symcell/")}
    assert packages == {"v1", "cli", "client", "numerics", "serving", *SERVICES}
    assert (context / "constraints.txt").exists()


@pytest.mark.parametrize(
    ("image", "what"),
    [
        ("cpu", '"/source[postgres]"'),
        ("cuda", "--requirement /source/deploy/docker/simulation.txt"),
    ],
)
def test_an_image_installs_the_tested_versions_and_ends_as_the_pods_user(image, what):
    steps = instructions(image)
    install = f"--constraint /source/constraints.txt {what}"
    assert any(install in " ".join(text.split()) for _, text in steps)
    user = render("cpu").pods["simulation"]["spec"]["securityContext"]
    assert dict(steps)["USER"] == f"{user['runAsUser']}:{user['runAsGroup']}"


def test_the_image_has_the_system_libraries_that_a_checkout_installs():
    libraries = r"\blib[a-z][\w-]+"
    runtime, *_ = (ROOT / "scripts" / "system_packages.sh").read_text().split("elif")
    wanted = re.findall(libraries, runtime)
    (apt,) = (text for _, text in instructions("cpu") if "apt-get" in text)
    assert wanted and set(wanted) <= set(re.findall(libraries, apt))


@pytest.mark.parametrize("name", SERVICES)
def test_images_pods_and_compose_name_one_architecture(name):
    for overlay in ("cpu", "gpu"):
        nodes = render(overlay).pods[name]["spec"]["nodeSelector"]
        assert nodes == {"kubernetes.io/os": "linux", "kubernetes.io/arch": "amd64"}
    assert compose()[name]["platform"] == compose()["migrate"]["platform"] == "linux/amd64"
    for image in ("cpu", "cuda"):
        assert dict(instructions(image))["FROM"].startswith("--platform=linux/amd64 ")


def test_the_manual_s_quick_start_waits_for_the_forwarded_port(tmp_path):
    manual = (ROOT / "docs" / "deploy.md").read_text("utf-8")
    (script,) = re.findall(r"^kubectl [^\n]*port-forward.*?(?=```)", manual, re.S | re.M)
    stand_ins = """
kubectl() { sleep 0.2; touch listening; echo "Forwarding from 127.0.0.1:50051 -> 50051"; }
symcell() { test -e listening; }
"""
    run("bash", "-c", stand_ins + script, cwd=tmp_path)


def test_images_carry_the_project_s_version():
    files = [ROOT / "docs" / "deploy.md", *(path for path in DEPLOY.rglob("*") if path.is_file())]
    tags = {tag for f in files for tag in re.findall(r"symcell(?:-cuda)?:([\d.]+)", f.read_text())}
    assert tags == {PROJECT["version"]}


def test_the_compose_file_fits_the_specification():
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


def test_compose_confines_its_containers_and_publishes_on_loopback_alone():
    services = compose()
    for service in services.values():
        assert service["read_only"] and service["cap_drop"] == ["ALL"]
        assert service["image"].startswith("symcell:") or int(service["user"].split(":")[0])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source in (volume.partition(":")[0] for volume in service.get("volumes", [])):
            assert not source.startswith(".") or (DEPLOY / source).exists()
        for name, need in service.get("depends_on", {}).items():
            assert ("healthcheck" in services[name]) == (need["condition"] == "service_healthy")
    build = services["migrate"]["build"]
    assert (DEPLOY / build["context"] / build["dockerfile"]).exists()


def test_every_port_that_compose_publishes_asks_for_a_secret():
    published = {name: one["environment"] for name, one in compose().items() if "ports" in one}
    assert published.keys() == {"optimization", "grafana"}
    assert published["optimization"]["SYMCELL_TOKEN"].startswith("${SYMCELL_TOKEN:?")
    assert published["grafana"]["GF_SECURITY_ADMIN_PASSWORD"].startswith("${GRAFANA_PASSWORD:?")
    assert not any("ANONYMOUS" in key for key in published["grafana"])


def test_compose_mounts_the_certificates_where_its_user_can_read_them(tmp_path):
    tls = make_certificates(tmp_path)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (tls, tls / "ca.key")] == [0o700, 0o600]
    for service in map(compose().get, SERVICES):
        mounts = {one["target"]: compose("secrets")[one["source"]] for one in service["secrets"]}
        for key in "CERT", "KEY", "CA":
            target = service["environment"][f"SYMCELL_TLS_{key}"]
            source = tmp_path / mounts[target]["file"]
            assert target.endswith(f"/{source.name}") and source.stat().st_mode & stat.S_IROTH


def test_a_renewed_certificate_is_trusted_as_the_first_was(tmp_path):
    trusted = shutil.copy(make_certificates(tmp_path) / "ca.crt", tmp_path)
    renewed = make_certificates(tmp_path, "pool.test") / "tls.crt"
    run("openssl", "verify", "-CAfile", trusted, "-verify_hostname", "pool.test", renewed)


@pytest.mark.parametrize("name", [*SERVICES, "postgres"])
def test_compose_starts_what_the_tested_manifests_start(name):
    manifests, service = render("cpu"), compose()[name]
    container = manifests.container(name)
    assert (service["image"], service.get("command")) == (container["image"], container.get("args"))
    secrets = {"SYMCELL_TOKEN": "token", "POSTGRES_PASSWORD": "database-password"}
    given = {
        key: re.sub(r"\${(\w+):\?.*}", lambda m: SECRETS["symcell"][secrets[m[1]]], value)
        for key, value in service["environment"].items()
    }
    given.pop("SYMCELL_MEMORY_MEGABYTES", None)  # a pod reads its own limit
    tested = manifests.environment(container, SECRETS)
    assert given.items() <= tested.items()
    optimizer_s = {"GEOMETRY_ADDRESS", "SIMULATION_ADDRESS", "DATABASE", "MIGRATE"}
    needless = {"DEVICE", "PGDATA"} | (set() if name == "optimization" else optimizer_s)
    assert {key.removeprefix("SYMCELL_") for key in tested.keys() - given.keys()} <= needless
