#!/usr/bin/env bash
# Runs the kernel tests on a fresh build. Arguments go to pip, and PRELOAD names libraries to load first.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python -m venv "$scratch/env"
"$scratch/env/bin/pip" install --quiet pytest pandas . "$@"

run() { LD_PRELOAD=${PRELOAD:-} "$scratch/env/bin/python" "$@"; }
run -c "import crcfast; crcfast.show_config()"
run -m pytest --capture=sys -p no:cacheprovider tests/kernels
