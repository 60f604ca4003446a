"""The errors that numerical code raises, and that servers turn into status codes."""


class InvalidInput(ValueError):
    """A request or spec that can never succeed: INVALID_ARGUMENT, or exit status 2."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"


class ComputationFailed(RuntimeError):
    """Valid input that did not converge or could not be meshed: FAILED_PRECONDITION."""
