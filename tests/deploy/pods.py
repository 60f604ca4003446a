"""Runs rendered pods as processes.

Each pod has a loopback address of its own, so its ports stay as the manifests give them. That
address replaces 0.0.0.0 and the name of the pod's Service, and a folder replaces each mount.
"""

import json
import os
import random
import re
import subprocess
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

import grpc
import psycopg
import yaml
from grpc_health.v1 import health_pb2, health_pb2_grpc
from tests.cluster.postgres import Postgres
from tests.deploy.manifests import ROOT, SERVICES, instructions, make_certificates, tool
from tests.serving.support import eventually

TOKEN = "sesame"
SECRETS = {"symcell": {"token": TOKEN, "database-password": "p@ss/w:rd %41"}}

_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def http_get(url):
    with _HTTP.open(url, timeout=600) as reply:
        return reply.read().decode()


class Pod:
    """One replica of a workload, with its files and log in `folder`."""

    def __init__(self, namespace, name, folder):
        self.name, self.ip = name, namespace.ips[name]
        self.spec = namespace.manifests.pods[name]["spec"]
        self.container = namespace.manifests.container(name)
        self.log, self.process = folder / "log", None
        self._namespace, self._folder = namespace, folder
        for volume in self.spec["volumes"]:
            (folder / volume["name"]).mkdir(parents=True)
            for file, text in namespace.files(volume).items():
                (folder / volume["name"] / file).write_text(text)

    def start(self):
        for container in self.spec.get("initContainers", []):
            self._spawn(container)
            assert self.process.wait(300) == 0, self.log.read_text()
        self._spawn(self.container)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def wait_until_started(self):
        def started():
            assert self.process.poll() is None, self.log.read_text()
            return self.passes("startupProbe")

        eventually(started)

    def passes(self, kind):
        """Probe as a kubelet does: in plaintext, and with no token."""
        probe = self.container[kind]
        try:
            if http := probe.get("httpGet"):
                return bool(http_get(f"http://{self.ip}:{http['port']}{http['path']}"))
            options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
            with grpc.insecure_channel(f"{self.ip}:{probe['grpc']['port']}", options) as channel:
                request = health_pb2.HealthCheckRequest(service=probe["grpc"].get("service", ""))
                reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=600)
            return reply.status == reply.SERVING
        except (urllib.error.URLError, grpc.RpcError):
            return False

    def _spawn(self, container):
        command, variables = ["prometheus"], {}
        if container["image"].startswith("symcell:"):
            image = dict(instructions("cpu"))
            command = json.loads(image["ENTRYPOINT"])
            variables = dict(pair.split("=") for pair in image["ENV"].split())
        variables |= self._namespace.manifests.environment(container, SECRETS)
        program, *arguments = container.get("command", command) + container["args"]
        # Some processors need these to compute correctly; nothing else is inherited.
        inherited = {k: v for k, v in os.environ.items() if k.startswith("OPENBLAS_")}
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [tool(program), *(self._mapped(container, text) for text in arguments)],
                env=inherited | {k: self._mapped(container, v) for k, v in variables.items()},
                cwd=self._folder,
                stdout=log,
                stderr=log,
            )

    def _mapped(self, container, text):
        for mount in container["volumeMounts"]:
            pattern = rf"(^|(?<==)){mount['mountPath']}(?=/|$)"
            text, count = re.subn(pattern, str(self._folder / mount["name"]), text)
            if count:
                return text
        return self._namespace.resolved(text.replace("0.0.0.0", self.ip))


class Namespace:
    """The pods of some manifests, and the addresses that their Services stand for."""

    def __init__(self, manifests, postgres, tls):
        self.manifests, self.pods, self.tls = manifests, {}, tls
        subnet = ".".join(str(random.SystemRandom().randrange(1, 255)) for _ in range(2))
        self.ips = {name: f"127.{subnet}.{n}" for n, name in enumerate(manifests.pods, 1)}
        self._addresses = {}
        for name, service in manifests.named("Service").items():
            (pod,) = manifests.selected({"matchLabels": service["spec"]["selector"]})
            (port,) = service["spec"]["ports"]
            (target,) = (
                p for p in manifests.container(pod)["ports"] if p["name"] == port["targetPort"]
            )
            self._addresses[name, port["port"]] = (
                f"127.0.0.1:{postgres.port}"
                if pod == "postgres"
                else f"{self.ips[pod]}:{target['containerPort']}"
            )

    def resolved(self, text):
        """With loopback for every name:port. One that no Service serves is a KeyError."""
        pattern = r"\b([a-z]+)(?:\.symcell\.svc)?:(\d+)\b"
        return re.sub(pattern, lambda m: self._addresses[m[1], int(m[2])], text)

    def files(self, volume):
        if "secret" in volume:
            manual = (ROOT / "docs" / "deploy.md").read_text("utf-8").replace("\\\n", "")
            (flags,) = re.findall(rf"secret generic {volume['secret']['secretName']} (.*)", manual)
            names = re.findall(r"--from-file=deploy/tls/(\S+)", flags)
            return {name: (self.tls / name).read_text() for name in names}
        if "configMap" not in volume:
            return {}
        files = self.manifests.named("ConfigMap")[volume["configMap"]["name"]]["data"]
        return files | {"prometheus.yaml": self._without_dns(files["prometheus.yaml"])}

    def _without_dns(self, text):
        """The targets that the look-ups would give, scraped often enough for a short run."""
        config = yaml.safe_load(text)
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        for job in config["scrape_configs"]:
            job["static_configs"] = [
                {
                    "targets": [f"{self.ips[name]}:{dns['port']}"],
                    "labels": {"__meta_dns_name": name},
                }
                for dns in job.pop("dns_sd_configs")
                for name in dns["names"]
                if name in self.ips  # the others would not resolve
            ]
        return yaml.safe_dump(config)


@contextmanager
def applied(manifests, folder, names=SERVICES):
    """One replica of each named workload, past its startup probe, and PostgreSQL."""
    with ExitStack() as stack:
        postgres = stack.enter_context(Postgres())
        _set_up(postgres, manifests.environment(manifests.container("postgres"), SECRETS))
        namespace = Namespace(manifests, postgres, make_certificates(folder))
        for name in names:
            namespace.pods[name] = pod = Pod(namespace, name, folder / name)
            stack.callback(pod.kill)
            pod.start()
        for pod in namespace.pods.values():
            pod.wait_until_started()
        yield namespace


def _set_up(postgres, variables):
    """What the postgres image makes of its variables: a database, behind a password."""
    user, name = (psycopg.sql.Identifier(variables[f"POSTGRES_{key}"]) for key in ("USER", "DB"))
    password = variables["POSTGRES_PASSWORD"]
    with psycopg.connect(postgres.url("postgres"), autocommit=True) as connection:
        connection.execute(psycopg.sql.SQL("ALTER ROLE {} PASSWORD {}").format(user, password))
        connection.execute(psycopg.sql.SQL("CREATE DATABASE {} OWNER {}").format(name, user))
        (rules,) = connection.execute("SHOW hba_file").fetchone()
        Path(rules).write_text("host all all 127.0.0.1/32 scram-sha-256\n")
        connection.execute("SELECT pg_reload_conf()")
