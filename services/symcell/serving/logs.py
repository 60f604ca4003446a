"""Structured logs, one line a record, that carry the id of the run being worked on."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

_run_id: ContextVar[str] = ContextVar("run_id", default="")
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


@contextmanager
def for_run(run_id: str) -> Iterator[None]:
    """Put `run_id` on every record logged in this context."""
    token = _run_id.set(run_id)
    try:
        yield
    finally:
        _run_id.reset(token)


def run_id() -> str:
    """The run that this context works for; empty if none."""
    return _run_id.get()


class Formatter(logging.Formatter):
    """JSON, or key=value text. A record's `extra` entries become fields."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if run_id():
            fields["run_id"] = run_id()
        fields |= {key: value for key, value in vars(record).items() if key not in _STANDARD}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(fields, default=str)
        return " ".join(f"{key}={json.dumps(value, default=str)}" for key, value in fields.items())


def configure(level: str, style: str) -> None:
    """Send symcell's records at `level`, and libraries' warnings, to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter(as_json=style == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("symcell").setLevel(level.upper())
    logging.captureWarnings(True)
