"""The gRPC metadata keys that clients and servers agree on. All are optional."""

AUTHORIZATION = "authorization"
"""Request: "Bearer TOKEN"."""

RUN_ID = "symcell-run-id"
"""Request: the run that the call works for, to be put on the server's log records."""

NO_QUEUE = "symcell-no-queue"
"""Request: refuse unless a worker is free, because the caller has other replicas to try."""

RECEIPT = "symcell-receipt"
"""Request: repeat this in the headers as the call arrives, and in the trailers of its answer."""

FULL = "symcell-full"
"""Trailer on RESOURCE_EXHAUSTED: the call was not started, and may be sent again."""
