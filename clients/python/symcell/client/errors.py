"""A failed call's exception: one class for each status that a caller may want to handle."""

import grpc

from symcell.v1.errors import InvalidInput

Code = grpc.StatusCode


class ServiceError(grpc.RpcError):
    """A call failed. `code()` and `details()` are as on any gRPC error."""

    def __init__(self, code: grpc.StatusCode, details: str) -> None:
        Exception.__init__(self, code, details)
        self._code, self._details = code, details

    def code(self) -> grpc.StatusCode:
        """The gRPC status."""
        return self._code

    def details(self) -> str:
        """What went wrong, and where possible what to do."""
        return self._details

    def __str__(self) -> str:
        return self._details


class InvalidArgument(ServiceError, InvalidInput):
    """The server refused the input. Catch `InvalidInput` to cover the client's own checks too."""

    def __init__(self, code: grpc.StatusCode, details: str) -> None:
        super().__init__(code, details)
        self.field, _, self.problem = details.partition(": ")


class FailedPrecondition(ServiceError):
    """A solve did not converge, a shape could not be meshed, or a run is in the wrong state."""


class NotFound(ServiceError):
    """No run or sweep has that id."""


class AlreadyExists(ServiceError):
    """The request id was used before, for something else."""


class ResourceExhausted(ServiceError):
    """The run queue is full, or the request is too large for the server."""


class Busy(ResourceExhausted):
    """Every replica stayed full for as long as the call was retried."""


class Unavailable(ServiceError):
    """No replica could be reached."""


class DeadlineExceeded(ServiceError):
    """The call's time ran out."""


class Unauthenticated(ServiceError):
    """The token is missing or wrong."""


class Cancelled(ServiceError):
    """The call was cancelled."""


def error_for(code: grpc.StatusCode, details: str | None) -> ServiceError:
    """The exception that is named after the status, or else a plain `ServiceError`."""
    classes = {kind.__name__: kind for kind in ServiceError.__subclasses__()}
    kind = classes.get(code.name.title().replace("_", ""), ServiceError)
    return kind(code, details or code.name)
