"""How a client proves itself, and checks its server."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import grpc

from symcell.v1 import headers
from symcell.v1.errors import InvalidInput

_KEYS = ("token", "tls_ca", "tls_cert", "tls_key", "tls_server_name")
_TRUE = ("1", "true", "t", "yes", "y", "on")  # as a server reads its settings


@dataclass(frozen=True)
class Credentials:
    """TLS is used when `tls_ca` or `tls_cert` is set, or an address starts with grpcs://.

    `tls_ca` is the PEM file of authorities to trust in place of the public ones; `tls_cert` and
    `tls_key` are for mutual TLS; `tls_server_name` is the name to expect in the server's
    certificate, if that is not the address's host.

    A token goes to another machine only over TLS, unless `encrypted_network` says that the network
    itself encrypts, as a VPN or a service mesh does.
    """

    token: str | None = field(default=None, repr=False)
    tls_ca: str | Path | None = None
    tls_cert: str | Path | None = None
    tls_key: str | Path | None = None
    tls_server_name: str | None = None
    encrypted_network: bool = False

    def __post_init__(self) -> None:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InvalidInput("tls_key", "must be given together with tls_cert")
        if self.token and not (self.token.isascii() and self.token.strip().isprintable()):
            raise InvalidInput("token", "must be printable ASCII")

    @classmethod
    def from_environment(cls) -> Self:
        """The credentials in SYMCELL_TOKEN, SYMCELL_TLS_* and SYMCELL_ENCRYPTED_NETWORK."""
        texts = {key: os.environ.get(f"SYMCELL_{key.upper()}") or None for key in _KEYS}
        encrypted = os.environ.get("SYMCELL_ENCRYPTED_NETWORK", "").lower() in _TRUE
        return cls(**texts, encrypted_network=encrypted)

    def metadata(self) -> list[tuple[str, str]]:
        """The gRPC metadata that carries the bearer token; empty without one."""
        return [(headers.AUTHORIZATION, f"Bearer {self.token.strip()}")] if self.token else []

    def channel_credentials(self, required: bool) -> grpc.ChannelCredentials | None:
        """The TLS set-up, or None for plaintext."""
        if not (required or self.tls_ca or self.tls_cert):
            return None
        return grpc.ssl_channel_credentials(*map(self._read, ("tls_ca", "tls_key", "tls_cert")))

    def _read(self, key: str) -> bytes | None:
        if (path := getattr(self, key)) is None:
            return None
        try:
            data = Path(path).read_bytes()
        except OSError as error:
            raise InvalidInput(key, f"cannot read {path}: {error.strerror}") from None
        if b"-----BEGIN " not in data:
            raise InvalidInput(key, f"{path} is not a PEM file")
        return data
