#!/usr/bin/env bash
# Install irsemu from a wheel and from a git URL, and run the main job and the tutorials outside the checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

.venv/bin/python -m build --outdir "$scratch/dist" . > "$scratch/build.log" 2>&1 || { cat "$scratch/build.log"; exit 1; }
cd "$scratch"
"${PYTHON:-python3}" -m venv env
for source in dist/*.whl "git+file://$checkout"; do
    echo "== $source"
    env/bin/pip install --quiet --constraint "$checkout/constraints.txt" "$source"
    env/bin/irsemu compare --episodes 10 -M 2
    env/bin/irsemu init scheme
    env/bin/irsemu export --scheme my_scheme.py:MyScheme --episodes 2
    rm my_scheme.py channels.npz
    [[ $source != *.whl ]] || env/bin/python "$checkout/scripts/check_tutorials.py"
    env/bin/pip uninstall --quiet --yes irsemu
done
