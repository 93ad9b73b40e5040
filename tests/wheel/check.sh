#!/usr/bin/env bash
# Builds an sdist, a wheel from it, repairs the wheel, and tries it in a clean environment elsewhere.
set -euo pipefail
root=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python -m build --outdir "$scratch/dist" . >"$scratch/build.log" 2>&1 || { cat "$scratch/build.log"; exit 1; }
rm -rf dist
mkdir dist
cp "$scratch"/dist/*.tar.gz dist/
if [ "$(uname)" = Linux ]; then
  auditwheel repair --wheel-dir dist "$scratch"/dist/*.whl
else
  cp "$scratch"/dist/*.whl dist/
fi

cd "$scratch"
python -m venv clean
clean/bin/pip install --quiet --no-compile "$root"/dist/*.whl
clean/bin/python "$root/tests/wheel/smoke.py"

clean/bin/pip install --quiet --no-compile Cython setuptools
cp "$root/tests/wheel/consumer.pyx" .
CFLAGS=-O0 clean/bin/cythonize --inplace --quiet consumer.pyx >consumer.log 2>&1 || { cat consumer.log; exit 1; }
PYTHONPATH=. clean/bin/python "$root/tests/wheel/consume.py"
ls "$root/dist"
