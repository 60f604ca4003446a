#!/usr/bin/env bash
# Generate the typed Python stubs beside the .proto files. With --check, only compare them.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH="$PWD/.venv/bin:$PATH"

out=protos
if [ "${1:-}" = --check ]; then
    out=$(mktemp -d)
    trap 'rm -r "$out"' EXIT
fi

protoc() { python -m grpc_tools.protoc -Iprotos "$@"; }
protoc --python_out="$out" --mypy_out=quiet:"$out" protos/symcell/v1/*.proto
grep -l '^service ' protos/symcell/v1/*.proto | while read -r service; do
    protoc --grpc_python_out="$out" --mypy_grpc_out=quiet:"$out" "$service"
done

for stub in "$out"/symcell/v1/*_pb2*; do
    if ! cmp -s "$stub" "protos/${stub#"$out"/}"; then
        echo "protos/${stub#"$out"/} is out of date: run make stubs" >&2
        exit 1
    fi
done
