"""Applies every variant of the manifests to a real Kubernetes control plane on loopback.

    python -m tests.deploy.api_server

etcd, the API server and the controller manager come from conda-forge, into .bench/kubernetes. There
is no kubelet, so pods are admitted but never run: this script binds them to a node, and reports
them ready. KEDA's and the Prometheus Operator's kinds are defined with no schema.
"""

import json
import secrets
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.cluster.postgres import free_port
from tests.deploy.manifests import COMPONENT, ROOT, VARIANTS, render, run, tool
from tests.serving.support import eventually

PROGRAMS = ROOT / ".bench" / "kubernetes"
CUSTOM = {"ScaledObject": "keda.sh/v1alpha1", "PodMonitor": "monitoring.coreos.com/v1"}
NODE = {"apiVersion": "v1", "kind": "Node", "metadata": {"name": "imaginary"}}
RUNTIME = {"apiVersion": "node.k8s.io/v1", "kind": "RuntimeClass", "metadata": {"name": "nvidia"}}
RUNTIME |= {"handler": "nvidia"}  # as k3s and RKE2 have it
PATIENCE = 40  # seconds


class Kubectl:
    def __init__(self, configuration):
        self._command = [tool("kubectl"), "--kubeconfig", configuration, "--namespace=symcell"]
        self._command += ["--cache-dir", configuration.with_name("cache")]

    def attempt(self, *arguments, given=None):
        text = given and json.dumps(given)
        return subprocess.run(
            [*self._command, *arguments], input=text, capture_output=True, text=True
        )

    def __call__(self, *arguments, given=None):
        done = self.attempt(*arguments, given=given)
        assert done.returncode == 0, done.stderr
        return done

    def apply(self, items):
        """Strictly, and a warning counts as a failure."""
        given = {"apiVersion": "v1", "kind": "List", "items": list(items)}
        self("apply", "--validate=strict", "--warnings-as-errors", "-f", "-", given=given)

    def items(self, kinds):
        return json.loads(self("get", kinds, "-o", "json").stdout)["items"]


@contextmanager
def control_plane(folder):
    store, peers, port, token = free_port(), free_port(), free_port(), secrets.token_hex()
    (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    run("openssl", "genrsa", "-out", key := folder / "accounts.key", "2048")
    cluster = {"server": f"https://127.0.0.1:{port}"}
    cluster["certificate-authority"] = str(folder / "apiserver.crt")
    configuration = {"apiVersion": "v1", "kind": "Config", "current-context": "own"}
    context = {"cluster": "own", "user": "own"}
    for kind, value in ("cluster", cluster), ("user", {"token": token}), ("context", context):
        configuration[f"{kind}s"] = [{"name": "own", kind: value}]
    (path := folder / "kubeconfig").write_text(json.dumps(configuration))
    kubectl, clients, members = (
        Kubectl(path),
        *(f"http://127.0.0.1:{one}" for one in (store, peers)),
    )
    with ExitStack() as stack:

        def start(name, **flags):
            words = [f"--{flag.replace('_', '-')}={value}" for flag, value in flags.items()]
            log = stack.enter_context((PROGRAMS / f"{name}.log").open("w"))
            process = subprocess.Popen([PROGRAMS / "bin" / name, *words], stdout=log, stderr=log)
            stack.callback(stack.enter_context(process).kill)

        start(
            "etcd",
            data_dir=folder / "etcd",
            listen_client_urls=clients,
            advertise_client_urls=clients,
            listen_peer_urls=members,
            initial_advertise_peer_urls=members,
            initial_cluster=f"default={members}",
        )
        start(
            "kube-apiserver",
            etcd_servers=clients,
            bind_address="127.0.0.1",
            advertise_address="127.0.0.1",
            endpoint_reconciler_type="none",
            secure_port=port,
            cert_dir=folder,
            token_auth_file=folder / "tokens.csv",
            authorization_mode="RBAC",
            service_account_issuer="symcell",
            service_account_key_file=key,
            service_account_signing_key_file=key,
            service_cluster_ip_range="198.51.100.0/24",  # set aside for documentation
        )
        eventually(lambda: not kubectl.attempt("get", "--raw=/readyz").returncode, seconds=PATIENCE)
        start(
            "kube-controller-manager",
            kubeconfig=path,
            leader_elect="false",
            secure_port=0,
            controllers="*,-node-lifecycle-controller",  # it would notice that no kubelet reports
        )
        yield kubectl


def definition(kind, version):
    (group, name), plural = version.split("/"), f"{kind.lower()}s"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{group}"},
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": name, "served": True, "storage": True, "schema": schema}],
        },
    }


def restricted_namespace():
    labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
    return {
        "apiVersion": "v1",
        "kind": "Namespace",
        "metadata": {"name": "symcell", "labels": labels},
    }


def check(kubectl, manifests):
    """Return the number of pods that were admitted."""
    kubectl.apply(manifests)
    workloads = manifests.named("Deployment", "StatefulSet")
    wanted = [
        name for name, one in workloads.items() for _ in range(one["spec"].get("replicas", 1))
    ]

    def pods():
        """Each one's component, by its name."""
        return {
            p["metadata"]["name"]: p["metadata"]["labels"][COMPONENT] for p in kubectl.items("pods")
        }

    eventually(lambda: sorted(pods().values()) == sorted(wanted), seconds=PATIENCE)
    for number, name in enumerate(made := pods(), 1):
        binding = {"apiVersion": "v1", "kind": "Binding", "metadata": {"name": name}}
        kubectl("create", "-f", "-", given=binding | {"target": NODE["metadata"]})
        address, ready = f"192.0.2.{number}", [{"type": "Ready", "status": "True"}]
        status = {"phase": "Running", "podIP": address, "podIPs": [{"ip": address}]}
        change = json.dumps({"status": status | {"conditions": ready}})
        kubectl("patch", "pod", name, "--subresource=status", "--type=merge", "-p", change)

    def selected():
        return {
            (end["targetRef"]["name"], one["metadata"]["labels"]["kubernetes.io/service-name"])
            for one in kubectl.items("endpointslices")
            for end in one["endpoints"] or ()
            if end["conditions"]["ready"] and one["ports"]
        }

    eventually(lambda: selected() == set(made.items()), seconds=PATIENCE)
    kubectl("delete", "deployments,statefulsets,replicasets,services", "--all")
    kubectl("delete", "pods", "--all", "--force")
    eventually(lambda: not kubectl.items("pods,endpointslices"), seconds=PATIENCE)
    return len(made)


def main():
    if not (PROGRAMS / "bin" / "kube-apiserver").exists():
        packages = "kubernetes-server", "etcd"
        run("micromamba", "create", "--yes", "-p", PROGRAMS, "-c", "conda-forge", *packages)
    print(run(PROGRAMS / "bin" / "kube-apiserver", "--version").strip())
    with tempfile.TemporaryDirectory() as folder, control_plane(Path(folder)) as kubectl:
        kubectl.apply(
            [restricted_namespace(), NODE, RUNTIME, *(definition(*one) for one in CUSTOM.items())]
        )
        eventually(lambda: kubectl.items("serviceaccounts"), seconds=PATIENCE)
        refused = kubectl.attempt("run", "plain", "--image=symcell").stderr
        assert "violates PodSecurity" in refused, "the namespace admits a pod that is not confined"
        for variant in VARIANTS:
            count = check(kubectl, render(variant))
            print(f"{variant}: {count} pods are admitted, and each Service selects its own")


if __name__ == "__main__":
    main()
