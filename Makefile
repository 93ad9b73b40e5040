PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.ready
export PATH := $(BIN):$(PATH)

.PHONY: demo test lowest lint wheel site sanitize clang arm examples bench accuracy replication

demo: .venv-demo/.ready
	mkdir -p out
	.venv-demo/bin/crcfast demo --plot out/demo.png

.venv-demo/.ready: pyproject.toml $(shell find src -type f -not -name '*.pyc')
	@echo "Making a virtual environment in .venv-demo."
	@$(PYTHON) -m venv .venv-demo
	@echo "Installing matplotlib, for the plot."
	@.venv-demo/bin/pip install --quiet --disable-pip-version-check matplotlib
	@echo "Installing crcfast. Compiling its C kernels takes a minute or two, and prints nothing."
	@.venv-demo/bin/pip install --quiet --disable-pip-version-check .
	@touch $@

test: $(READY)
	$(BIN)/python -c "import crcfast.kernels"  # rebuilds once, before the workers race to
	OMP_WAIT_POLICY=passive $(BIN)/pytest --numprocesses=2  # idle threads would spin against the other worker

# uv takes the lowest version that pyproject.toml allows of each of its dependencies. Test tools then fit around them.
lowest: $(READY)
	rm -rf .venv-lowest && $(BIN)/uv venv --quiet --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip compile --quiet --resolution lowest-direct --extra all --no-deps pyproject.toml -o .venv-lowest/floors.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest -c .venv-lowest/floors.txt -r requirements-test.txt ".[all]"
	OMP_WAIT_POLICY=passive PATH="$(abspath .venv-lowest)/bin:$$PATH" pytest --numprocesses=2 $(TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/crcfast/_ext/*.pyx src/crcfast/_ext/*.px[id] tests/wheel/*.pyx
	$(BIN)/mypy
	MESONPY_EDITABLE_SKIP=$(abspath $(VENV))/build PYTHONPATH=src $(BIN)/lint-imports --no-logo --no-cache

wheel: $(READY)
	bash tests/wheel/check.sh

site: $(READY)
	$(BIN)/mkdocs build

# Python itself leaks at exit, so leaks are not reported.
sanitize: CHECKS := -fsanitize=address,undefined,float-cast-overflow
sanitize: $(READY)
	CFLAGS="$(CHECKS) -fno-sanitize-recover=all -g" LDFLAGS=$(CHECKS) ASAN_OPTIONS=detect_leaks=0 \
	  PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	  bash tests/wheel/kernels.sh -Csetup-args=-Doptimization=1

clang: $(READY)
	CC=clang bash tests/wheel/kernels.sh -Csetup-args=-Dopenmp=disabled

arm:
	mkdir -p out
	aarch64-linux-gnu-gcc -std=c11 -O3 -Wall -Werror -fopenmp-simd -fno-trapping-math -fno-math-errno -ffp-contract=fast \
	  -static -DISA=baseline -Isrc/crcfast/_ext tests/wheel/known_sums.c src/crcfast/_ext/loops.c -lm -o out/known_sums
	qemu-aarch64 out/known_sums

# The benchmarks take their designs from tests/support.
examples bench accuracy replication: export PYTHONPATH := tests

examples: $(READY)
	$(BIN)/python bench/examples.py

bench: $(READY)
	$(BIN)/pip install --quiet finufft gpboost statsmodels glmm mixedlm-rs
	mkdir -p out
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/pytest bench --benchmark-json=out/bench.json
	$(BIN)/python bench/report.py out/bench.json
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python bench/fastest_peers.py

accuracy: $(READY)
	$(BIN)/python bench/accuracy.py

replication: $(READY)
	$(BIN)/python bench/replication.py

# pip would spend minutes on the bytecode of modules that nothing imports. Python keeps that of the others on first use.
unexport PYTHONDONTWRITEBYTECODE
$(READY): pyproject.toml requirements-dev.txt requirements-test.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile -r requirements-dev.txt
	$(BIN)/pip install --quiet --no-compile --no-build-isolation -Cbuild-dir=$(VENV)/build --editable ".[all]"
	touch $@
