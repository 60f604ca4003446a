"""Help, completion, `groups`, `serve` and `migrate`."""

import json
import os
import sqlite3
import subprocess
import sys
import sysconfig
from contextlib import closing
from pathlib import Path

import pytest
from tests.cli.running import refused, start, symcell

from symcell.cli.main import COMMANDS

MODULES = """
import sys
from symcell.cli.main import main
main(sys.argv[1:], standalone_mode=False)
print(*sys.modules, file=sys.stderr)
"""


def imported_by(*arguments):
    command = [sys.executable, "-c", MODULES, *arguments]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_help_imports_nothing_heavy():
    assert not imported_by("--help") & {"numpy", "grpc", "google.protobuf", "jax", "rich"}
    assert "matplotlib" not in imported_by("design", "--help")


def test_calling_a_server_imports_no_service(address):
    modules = imported_by("groups", "--server", address)
    assert "grpc" in modules and not modules & {"jax", "gmsh", "symcell.serving"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_is_in_the_manual(name):
    assert f"Usage: symcell {name}" in symcell(name, "--help").stdout
    assert f"symcell {name}" in (Path(__file__).parents[2] / "docs/command.md").read_text("utf-8")


def test_a_misspelt_command_gets_a_suggestion():
    assert "did you mean 'design'" in refused("desing")


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("si", "simulate"),
        ("design auxetic-p", "auxetic-p4"),
        ("design mi", "mine.toml"),
        ("export . --format d", "dxf"),
        ("runs list --sw", "--sweeps"),
    ],
)
def test_bash_completes(tmp_path, words, offered):
    (tmp_path / "mine.toml").touch()
    script = symcell("completion", "bash").stdout + (
        f"COMP_WORDS=(symcell {words}); COMP_CWORD={len(words.split())}\n"
        '_symcell_completion symcell; echo "${COMPREPLY[@]}"'
    )
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    environment = os.environ | {"PATH": path}
    output = subprocess.check_output(["bash", "-c", script], cwd=tmp_path, env=environment)
    assert offered in output.decode().split()


def test_groups(address):
    groups = json.loads(symcell("groups", "--json", env={"SYMCELL_SERVER": address}).stdout)
    assert [group["number"] for group in groups] == list(range(1, 18))
    assert [groups[7][key] for key in ("name", "full_name", "order")] == ["pgg", "p2gg", 4]
    assert "p6mm" in symcell("groups", "--server", address).stdout


def test_patterns(address):
    listed = json.loads(symcell("patterns", "--json", "--server", address).stdout)
    assert len({one["group"] for one in listed if one["pattern"] != "tile"}) == 17
    crossed = {"group": "p4g", "pattern": "crossed", "kinds_of_pore": 1, "pores_in_a_cell": 2}
    assert crossed | {"angles_degrees": [45, 0]} in listed
    assert "did you mean" in refused("patterns", "p4gg", "--server", address)


def test_serve_with_mutual_tls_and_a_token(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=symcell.test"
    extra = ["-addext", "subjectAltName=DNS:symcell.test", "-keyout", key, "-out", cert]
    subprocess.run([*request.split(), *extra], check=True, capture_output=True)
    identity = ("--tls-cert", cert, "--tls-key", key)
    flags = ("--port", 0, *identity, "--tls-client-ca", cert, "--token", "secret")
    with start("serve", "geometry", *flags) as server:
        try:
            line = next(line for line in server.stderr if '"serving"' in line)
            call = ["groups", "--server", json.loads(line)["address"], *identity]
            call += ["--tls-ca", cert, "--tls-server-name", "symcell.test"]
            assert "p31m" in symcell(*call, "--token", "secret").stdout
            assert "p31m" in symcell(*call, env={"SYMCELL_TOKEN": "secret"}).stdout
            assert "token" in symcell(*call, "--token", "wrong", status=1).stderr
        finally:
            server.terminate()
        server.communicate()
    assert server.returncode == 0


def test_bad_server_flags():
    assert "PORT" in refused("serve", "geometry", "--port", 70000)
    assert "needs --server" in refused("groups", "--token", "secret")


def test_migrate(tmp_path):
    for _ in range(2):
        symcell("migrate", "--database", tmp_path / "runs.db")
    with closing(sqlite3.connect(tmp_path / "runs.db")) as database:
        assert database.execute("select count(*) from symcell_version").fetchone() == (1,)


def test_a_notebooks_backend_need_not_be_installed(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "not-installed")
    curve, page = tmp_path / "a.csv", tmp_path / "fit.html"
    curve.write_text("strain,stress (MPa)\n0.1,0.27\n0.2,0.51\n0.3,0.7\n0.4,0.88\n")
    assert "matplotlib" in imported_by("material", "fit", str(curve), "--out", str(page))
    assert 'class="chart"' in page.read_text("utf-8")
