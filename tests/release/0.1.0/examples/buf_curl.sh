#!/usr/bin/env bash
# Start a design from plain JSON and follow it. The server's reflection supplies the schema.
#   buf_curl.sh HOST:PORT SPEC.json
set -euo pipefail
address=$1 spec=$2

call() {
    buf curl --protocol grpc --http2-prior-knowledge --data @- \
        "http://$address/symcell.v1.OptimizationService/$1"
}

id=$(echo "{\"spec\": $(cat "$spec")}" | call CreateRun | sed -n 's/^ *"id": "\(.*\)",$/\1/p')
echo "{\"id\": \"$id\"}" | call WatchRun | grep '^      "loss"' >&2
echo "{\"id\": \"$id\"}" | call GetRun
