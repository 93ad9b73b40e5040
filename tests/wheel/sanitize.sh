#!/usr/bin/env bash
# Runs the kernel tests on a build with AddressSanitizer and UBSan. Needs GCC on Linux.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python -m venv "$scratch/env"
checks=-fsanitize=address,undefined,float-cast-overflow
CFLAGS="$checks -fno-sanitize-recover=all -g" LDFLAGS=$checks \
  "$scratch/env/bin/pip" install --quiet pytest . -Csetup-args=-Doptimization=1

# Python itself leaks at exit, so leaks are not reported.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" ASAN_OPTIONS=detect_leaks=0 \
  "$scratch/env/bin/pytest" --capture=sys -p no:cacheprovider tests/test_kernels.py tests/test_kernel_arguments.py
