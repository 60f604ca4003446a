"""An interceptor that acts as a call arrives, before it is authenticated or admitted."""

import functools
from collections.abc import Callable
from typing import Any

import grpc

from symcell.v1 import headers

_KINDS = ("unary_unary", "unary_stream", "stream_unary", "stream_stream")


class OnArrival(grpc.ServerInterceptor):
    """Passes each call's context to `act`, which may abort the call. Health checks are included."""

    def __init__(self, act: Callable[[grpc.ServicerContext], None]) -> None:
        self._act = act

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Any],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        if (handler := continuation(handler_call_details)) is None:
            return None
        kind = next(kind for kind in _KINDS if getattr(handler, kind))

        @functools.wraps(method := getattr(handler, kind))
        def preceded(request: Any, context: grpc.ServicerContext, *rest: Any) -> Any:
            self._act(context)
            return method(request, context, *rest)

        make = getattr(grpc, f"{kind}_rpc_method_handler")
        return make(preceded, handler.request_deserializer, handler.response_serializer)


def give_receipt(context: grpc.ServicerContext) -> None:
    """Acknowledge a call on arrival, so that its client can tell if the server dies during it."""
    # Only if asked, since gRPC's own retries end once a call has headers.
    if (receipt := (headers.RECEIPT, "1")) in context.invocation_metadata():
        context.send_initial_metadata((receipt,))
        context.set_trailing_metadata((receipt,))
