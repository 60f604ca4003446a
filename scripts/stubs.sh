#!/usr/bin/env bash
# Generate the typed Python stubs beside the .proto files, or into the folder given.
set -euo pipefail
cd "$(dirname "$0")/.."
out=${1:-protos}
export PATH="$PWD/.venv/bin:$PATH"
python -m grpc_tools.protoc -Iprotos --python_out="$out" --mypy_out=quiet:"$out" protos/symcell/v1/*.proto
# shellcheck disable=SC2046
python -m grpc_tools.protoc -Iprotos --grpc_python_out="$out" --mypy_grpc_out=quiet:"$out" \
    $(grep -l '^service ' protos/symcell/v1/*.proto)
