"""Server reflection, in both of its versions. They differ only in their package's name."""

from collections.abc import Sequence

import grpc
from google.protobuf import descriptor_pool, text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc_reflection.v1alpha import reflection, reflection_pb2

_SERVICES = ("grpc.reflection.v1.ServerReflection", reflection.SERVICE_NAME)


def add_to(server: grpc.Server, names: Sequence[str]) -> None:
    """Describe the services that have these full names, and reflection itself."""
    _declare_v1()
    method = grpc.stream_stream_rpc_method_handler(
        reflection.ReflectionServicer([*names, *_SERVICES]).ServerReflectionInfo,
        reflection_pb2.ServerReflectionRequest.FromString,
        reflection_pb2.ServerReflectionResponse.SerializeToString,
    )
    for service in _SERVICES:
        handler = grpc.method_handlers_generic_handler(service, {"ServerReflectionInfo": method})
        server.add_generic_rpc_handlers([handler])


def _declare_v1() -> None:
    """grpcio-reflection has only v1alpha's schema, and clients look up every listed service."""
    pool = descriptor_pool.Default()
    try:
        pool.FindServiceByName(_SERVICES[0])
    except KeyError:
        alpha = FileDescriptorProto.FromString(reflection_pb2.DESCRIPTOR.serialized_pb)
        alpha.ClearField("options")  # which mark it as deprecated
        renamed = text_format.MessageToString(alpha).replace("v1alpha", "v1")
        pool.Add(text_format.Parse(renamed, FileDescriptorProto()))
