"""A server's settings, from SYMCELL_* environment variables."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, FilePath, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from symcell.numerics.sharing import cores
from symcell.v1.errors import InvalidInput
from symcell.v1.specs import suggestion

PREFIX = "SYMCELL_"
Port = Annotated[int, Field(ge=0, le=65535)]
Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, le=1e6)]

_COMMAND_KEYS = ("server",)  # read by the command, which may share an environment with a server
_NETWORK_KEYS = (
    "host", "port", "health_port", "metrics_port", "geometry_address", "simulation_address",
    "token", "tls_cert", "tls_key", "tls_ca", "tls_client_ca", "tls_server_name",
    "allow_unauthenticated", "encrypted_network", "gpu_simulation_address",
)  # fmt: skip


def default_database() -> Path:
    """Where `symcell serve` keeps its runs."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(state, "symcell", "runs.db")


def _default_programs() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "symcell")


class Settings(BaseSettings):
    """Keyword arguments override the environment. docs/operations.md explains every key."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, extra="forbid"
    )

    # Listening. Port 0 picks a free one.
    host: str = "127.0.0.1"
    port: Port = 50051
    health_port: Port | None = None
    metrics_port: Port | None = None
    connection_age_seconds: Seconds = 300
    drain_seconds: Seconds = 25
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] = "json"

    # Who may call, and how this server proves itself to the pools.
    token: SecretStr | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    tls_client_ca: FilePath | None = None
    tls_ca: FilePath | None = None
    tls_server_name: str | None = None
    allow_unauthenticated: bool = False
    encrypted_network: bool = False

    # Admission.
    workers: Count = Field(default_factory=lambda: min(max(cores(), 2), 8))
    queue: int = Field(default=16, ge=0)
    max_watchers: Count = 256
    memory_megabytes: int | None = Field(default=None, ge=512)

    # Limits on one request.
    max_message_megabytes: int = Field(default=256, ge=1, le=2047)
    max_unknowns: Count = 2_000_000
    max_tiles: Count = 64
    max_increments: Count = 1000
    max_weights: Count = 100_000
    mesh_timeout_seconds: Seconds = 120

    # Computing.
    cache_megabytes: int = Field(default=512, ge=0)
    program_folder: Path = Field(default_factory=_default_programs)
    program_megabytes: int = Field(default=256, ge=0)
    device: Literal["auto", "cpu", "gpu"] = "auto"
    linear_solver: Literal["auto", "host", "device"] = "auto"
    linear_method: Literal["auto", "direct", "iterative"] = "auto"
    device_min_unknowns: int = Field(default=200_000, ge=0)

    # The optimization service.
    geometry_address: str | None = None
    simulation_address: str | None = None
    gpu_simulation_address: str | None = None
    database: SecretStr = Field(default_factory=lambda: SecretStr(str(default_database())))
    migrate: bool = True
    run_slots: int | None = Field(default=None, ge=0)
    max_queued_runs: Count = 10_000
    turn_seconds: float = Field(default=5, ge=0, le=1e6)
    max_run_steps: Count | None = None
    max_run_seconds: float | None = Field(default=None, gt=0, le=1e9)
    keep_runs_days: float | None = Field(default=None, gt=0, le=1e6)
    lease_seconds: Seconds = 15
    call_timeout_seconds: Seconds = 3600

    def __init__(self, **values: Any) -> None:
        _refuse_unknown_variables([*type(self).model_fields, *_COMMAND_KEYS])
        try:
            super().__init__(**values)
        except ValidationError as error:
            first = error.errors()[0]  # its input is left out: it may be a secret
            problem = first["msg"].removeprefix("Value error, ")
            raise InvalidInput(variable(str(first["loc"][0])), problem) from None
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InvalidInput(variable("tls_key"), f"must be set with {variable('tls_cert')}")
        if self.tls_client_ca and not self.tls_cert:
            raise InvalidInput(variable("tls_client_ca"), f"needs {variable('tls_cert')}")

    @property
    def owner_only(self) -> bool:
        """Whether nothing admits other users, so that the server answers only its own."""
        return not (self.token or self.tls_client_ca or self.allow_unauthenticated)

    @classmethod
    def local(cls, **values: Any) -> Self:
        """Settings for services private to this process. Only the environment's limits apply.

        Its network keys are ignored, and so is its retention: a command must not prune a database.
        """
        private = {key: cls.model_fields[key].default for key in _NETWORK_KEYS}
        return cls(**{**private, "port": 0, "migrate": True, "keep_runs_days": None, **values})

    @field_validator("database", mode="before")
    @classmethod
    def _path_as_text(cls, value: object) -> object:
        return str(value) if isinstance(value, Path) else value

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is None:
            return None
        text = token.get_secret_value().strip()  # a secret made from a file ends in a newline
        if not (text and text.isascii() and text.isprintable()):
            raise ValueError("must be printable ASCII, and not blank")
        return SecretStr(text)


def variable(key: str) -> str:
    """The environment variable that sets `key`."""
    return PREFIX + key.upper()


def _refuse_unknown_variables(known: list[str]) -> None:
    for name in os.environ:
        key = name.lower().removeprefix(PREFIX.lower())
        if name.upper().startswith(PREFIX) and key not in known:
            raise InvalidInput(name, f"is not a setting; {suggestion(key, known)}")
