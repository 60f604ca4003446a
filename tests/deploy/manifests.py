"""Renders deploy/kubernetes, and looks things up in the result. Nothing here calls a cluster."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SERVICES = ("geometry", "simulation", "optimization")
GPU_POOL = "simulation-gpu"
COMPONENT = "app.kubernetes.io/component"
VARIANTS = ("cpu", "gpu", "mutual-tls", "nvidia-runtime", "pod-monitor")

# The components that no overlay includes, each as docs/deploy.md says to use it.
_OWN_OVERLAYS = {
    "mutual-tls": (["overlays/cpu"], ["components/mutual-tls"]),
    "nvidia-runtime": (["overlays/gpu"], ["components/nvidia-runtime"]),
    "pod-monitor": (["base"], ["components/postgres", "components/pod-monitor"]),
}


def tool(name):
    """The program in this environment if there is one, otherwise the system's."""
    found = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    assert found, f"{name} is not installed; `make test` installs it"
    return found


def run(name, *arguments, **options):
    done = subprocess.run([tool(name), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@functools.cache
def render(variant):
    with tempfile.TemporaryDirectory() as scratch:
        folder = DEPLOY / "kubernetes" / "overlays" / variant
        if variant in _OWN_OVERLAYS:
            folder = Path(scratch).resolve()
            resources, components = (
                [os.path.relpath(DEPLOY / "kubernetes" / path, folder) for path in paths]
                for paths in _OWN_OVERLAYS[variant]
            )
            overlay = {"namespace": "symcell", "resources": resources, "components": components}
            (folder / "kustomization.yaml").write_text(yaml.safe_dump(overlay))
        return Manifests(yaml.safe_load_all(run("kubectl", "kustomize", folder)))


class Manifests(list):
    def named(self, *kinds):
        return {item["metadata"]["name"]: item for item in self if item["kind"] in kinds}

    @property
    def pods(self):
        """Pod templates, by their workload's name."""
        workloads = self.named("Deployment", "StatefulSet")
        return {name: item["spec"]["template"] for name, item in workloads.items()}

    @property
    def servers(self):
        """The workloads that run a service."""
        return {*SERVICES, GPU_POOL} & self.pods.keys()

    def container(self, pod):
        (only,) = self.pods[pod]["spec"]["containers"]
        return only

    def selected(self, selector):
        return {n for n, pod in self.pods.items() if matches(selector, pod["metadata"]["labels"])}

    def environment(self, container, secrets):
        """A container's variables. `secrets` is the data of each Secret, by name."""
        values = {}
        for source in container.get("envFrom", []):
            values |= self.named("ConfigMap")[source["configMapRef"]["name"]]["data"]
        for entry in container.get("env", []):
            if "value" in entry:
                values[entry["name"]] = entry["value"]
            else:
                reference = entry["valueFrom"]["secretKeyRef"]
                values[entry["name"]] = secrets[reference["name"]][reference["key"]]
        return values


def matches(selector, labels):
    """Whether a Kubernetes label selector picks these labels."""
    expressions = selector.get("matchExpressions", [])
    assert selector.keys() <= {"matchLabels", "matchExpressions"}
    assert all(expression["operator"] == "In" for expression in expressions)
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(expression["key"]) in expression["values"] for expression in expressions
    )


def ports(container):
    return {port["name"]: port["containerPort"] for port in container["ports"]}


def instructions(image):
    """A Dockerfile's instructions, as (keyword, text)."""
    text = (DEPLOY / "docker" / f"Dockerfile.{image}").read_text().replace("\\\n", " ")
    lines = [line for line in text.splitlines() if line and not line.startswith("#")]
    return [tuple(line.split(maxsplit=1)) for line in lines]


def compose(part="services"):
    return yaml.safe_load((DEPLOY / "compose.yaml").read_text())[part]


def make_certificates(folder, *names):
    """Run the shipped script from a copy in `folder`, and return the folder that it fills."""
    run("sh", shutil.copy(DEPLOY / "make_certificates.sh", folder), *names)
    return folder / "tls"
