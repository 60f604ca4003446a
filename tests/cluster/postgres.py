"""A private PostgreSQL server, from Debian's `postgresql` package."""

import contextlib
import itertools
import os
import random
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg

_WAIT = ("--wait", "--timeout=600")  # the limit only keeps a broken test from hanging


def free_port():
    """Below the range that the kernel hands out, so that it stays free while a server restarts."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        with contextlib.suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port


def _program(name):
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}")) or [shutil.which(name)]
    assert found[-1], "PostgreSQL is not installed: apt-get install postgresql"
    return str(found[-1])


class Postgres:
    """Runs from entering the context to leaving it."""

    def __enter__(self):
        # PostgreSQL refuses to run as root, and pytest's folders are closed to other users.
        self._user = "postgres" if os.geteuid() == 0 else None
        self._folder = tempfile.mkdtemp(prefix="symcell-postgres-")
        if self._user:
            shutil.chown(self._folder, self._user)
        self.port, self._numbers = free_port(), itertools.count()
        self._run("initdb", "--no-sync", "--auth=trust", "--username=symcell", "--encoding=UTF8")
        self.start()
        return self

    def __exit__(self, *_):
        self.crash(check=False)
        shutil.rmtree(self._folder)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c fsync=off"
        self._run("pg_ctl", "start", *_WAIT, "--log", f"{self._folder}/log", "-o", options)

    def crash(self, check=True):
        """Stop with no shutdown checkpoint, so that the next start has to recover."""
        self._run("pg_ctl", "stop", *_WAIT, "--mode=immediate", check=check)

    def new_database(self):
        """The URL of an empty database."""
        name = f"db{next(self._numbers)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def url(self, database):
        return f"postgresql://symcell@127.0.0.1:{self.port}/{database}"

    def _run(self, program, *arguments, check=True):
        # subprocess's own `user` would fork, and gRPC's fork handlers can abort the child.
        become = ["setpriv", f"--reuid={self._user}", f"--regid={self._user}", "--clear-groups"]
        done = subprocess.run(
            [
                *(become if self._user else []),
                _program(program),
                *arguments,
                "-D",
                f"{self._folder}/data",
            ],
            cwd=self._folder,
            capture_output=True,
            text=True,
        )
        assert not (check and done.returncode), done.stdout + done.stderr
