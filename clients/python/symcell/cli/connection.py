"""Where a command's calls go: to --server, or to services that it starts for its user alone."""

import functools
import gc
import importlib
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import click

from symcell.client import Client, Credentials, replicas

SERVICES = ("geometry", "simulation", "optimization")

_CREDENTIALS = {
    "token": ("TEXT", "The server's bearer token. SYMCELL_TOKEN keeps it out of process lists."),
    "tls_ca": ("FILE", "Use TLS, and trust the authorities in this PEM file."),
    "tls_cert": ("FILE", "This client's certificate, for mutual TLS."),
    "tls_key": ("FILE", "That certificate's private key."),
    "tls_server_name": ("NAME", "The name in the server's certificate, if not its host's."),
    "encrypted_network": (None, "Send the token without TLS: the network encrypts, as a VPN does."),
}
"""Each flag's value, or None if it takes none, and its help."""


def load_services(names: Sequence[str]) -> dict[str, Any]:
    """Import these services alone, and return their `register` functions."""
    # Imports make no garbage, and the collector would spend a second searching them for some.
    gc.disable()
    try:
        return {name: importlib.import_module(f"symcell.{name}.service").register for name in names}
    finally:
        gc.freeze()
        gc.enable()


@dataclass(frozen=True)
class Connection:
    """The values of --server and the flags that go with it, or a database to serve from here."""

    server: str | None
    credentials: dict[str, Any]
    database: str | None = None

    @contextmanager
    def open(self, services: Sequence[str] = SERVICES, **settings: Any) -> Iterator[Client]:
        """Yield a client. Without a server, run `services` here with `settings` meanwhile."""
        if self.server:
            credentials = replace(Credentials.from_environment(), **self.credentials)
            with Client(self.server, credentials=credentials) as client:
                yield client
            return
        from symcell.serving.server import private
        from symcell.serving.settings import Settings

        if logging.lastResort:  # the command reports what the services would warn of
            logging.lastResort.setLevel(logging.ERROR)
        local = Settings.local(**settings | ({"database": self.database} if self.database else {}))
        with (
            private(load_services(services), local) as addresses,
            Client(addresses.own, credentials=Credentials()) as client,
        ):
            yield client


def server_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --server and the credential flags, and pass them on as `connection`."""

    @functools.wraps(command)
    def connected(*arguments: Any, server: str | None, **options: Any) -> None:
        given = {key: value for key in _CREDENTIALS if (value := options.pop(key)) is not None}
        if given and not server:
            raise click.UsageError(f"--{next(iter(given)).replace('_', '-')} needs --server")
        if server:
            replicas.parse(server)  # a bad address is refused before a folder is made
        command(*arguments, connection=Connection(server, given), **options)

    for key, (metavar, text) in reversed(_CREDENTIALS.items()):
        kind: dict[str, Any] = {"metavar": metavar} if metavar else {"is_flag": True}
        click.option(f"--{key.replace('_', '-')}", default=None, help=text, **kind)(connected)
    return click.option(
        "--server",
        metavar="ADDRESS",
        envvar="SYMCELL_SERVER",
        help="Compute at host:port, or at several separated by commas, instead of here.",
    )(connected)
