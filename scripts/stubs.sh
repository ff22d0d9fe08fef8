#!/usr/bin/env bash
# Write the Python stubs of proto/ into irs_link/v1, or with --check fail if they are stale.
set -euo pipefail
cd "$(dirname "$0")/.."

# Stubs refuse a runtime older than their generator, so the generator is an old one. It pins an
# old protobuf too, hence its own environment. The floors in pyproject.toml match it.
generator=grpcio-tools==1.62.3
tools=.cache/protoc
[ -x "$tools/bin/python" ] || "${PYTHON:-python3}" -m venv "$tools"
"$tools/bin/pip" install --quiet "$generator" 'setuptools<80'

fresh=$(mktemp -d)
trap 'rm -rf "$fresh"' EXIT
"$tools/bin/python" -W ignore -m grpc_tools.protoc -I proto --python_out="$fresh" \
    --pyi_out="$fresh" --grpc_python_out="$fresh" proto/irsemu/v1/*.proto
stubs=$fresh/irsemu/v1
rm "$stubs/link_pb2_grpc.py"
perl -pi -e "s/^from irsemu\\.v1 import/from irs_link.v1 import/; s/'irsemu\\.v1\\.(\\w+_pb2)'/'irs_link.v1.\$1'/" "$stubs"/*
echo '"""Generated from proto/ by scripts/stubs.sh. Do not edit."""' > "$stubs/__init__.py"

if [ "${1:-}" = --check ]; then
    diff -r -x __pycache__ "$stubs" irs_link/v1 || { echo "stale stubs: run make stubs" >&2; exit 1; }
else
    cp "$stubs"/* irs_link/v1/
fi
