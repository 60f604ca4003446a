"""The one place where exceptions become status codes."""

import logging

import grpc

from symcell.numerics.cancellation import Abandoned
from symcell.numerics.memory import device_is_full
from symcell.v1.errors import ComputationFailed, InvalidInput

Code = grpc.StatusCode
log = logging.getLogger(__name__)

_MAX_DETAIL_BYTES = 2000  # details are percent-encoded into trailers, which are capped at 8 kB
_PASSED_ON = (
    Code.INVALID_ARGUMENT, Code.FAILED_PRECONDITION, Code.RESOURCE_EXHAUSTED, Code.UNAVAILABLE,
    Code.DEADLINE_EXCEEDED, Code.CANCELLED,
)  # fmt: skip


class Refusal(Exception):
    """A call that is answered with a chosen status."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


class Full(Refusal):
    """This replica has no room for the call; another replica, or a later try, may have some."""

    def __init__(self, lacking: str) -> None:
        super().__init__(
            Code.RESOURCE_EXHAUSTED,
            f"this replica is full ({lacking}); try another, or try again shortly",
        )


def status_of(error: Exception) -> tuple[grpc.StatusCode, str]:
    """The status code and message for an error. An unforeseen one's text goes only to the log."""
    code, details = _classify(error)
    return code, details.encode(errors="replace")[:_MAX_DETAIL_BYTES].decode(errors="ignore")


def _classify(error: Exception) -> tuple[grpc.StatusCode, str]:
    if isinstance(error, Refusal):
        return error.code, str(error)
    if isinstance(error, InvalidInput):
        return Code.INVALID_ARGUMENT, str(error)
    if isinstance(error, ComputationFailed):
        return Code.FAILED_PRECONDITION, str(error)
    if isinstance(error, Abandoned):
        return Code.CANCELLED, "the call was abandoned"
    if isinstance(error, MemoryError):
        return Code.RESOURCE_EXHAUSTED, "the server ran out of memory; send a smaller problem"
    if device_is_full(error):
        return Code.RESOURCE_EXHAUSTED, (
            "the server's device ran out of memory; send a smaller problem, or on a GPU set "
            "SYMCELL_LINEAR_SOLVER=host"
        )
    if isinstance(error, grpc.RpcError) and hasattr(error, "code"):
        if error.code() in _PASSED_ON:
            return error.code(), error.details() or ""
        # A pool that rejects our credentials is no fault of this caller's.
        return Code.INTERNAL, f"another service answered {error.code().name}: {error.details()}"
    log.error("unexpected error", exc_info=error)
    return Code.INTERNAL, f"unexpected {type(error).__name__}; the server's log has the details"
