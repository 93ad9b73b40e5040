PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.ready
export PATH := $(BIN):$(PATH)

.PHONY: demo test lint wheel sanitize bench accuracy replication

demo: $(READY)
	mkdir -p out
	$(BIN)/crcfast demo --plot out/demo.png

test: $(READY)
	$(BIN)/pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/crcfast/_ext/*.pyx src/crcfast/_ext/*.px[id] tests/wheel/*.pyx
	$(BIN)/mypy
	MESONPY_EDITABLE_SKIP=$(abspath $(VENV))/build PYTHONPATH=src $(BIN)/lint-imports --no-logo --no-cache

wheel: $(READY)
	bash tests/wheel/check.sh

sanitize: $(READY)
	bash tests/wheel/sanitize.sh

bench: $(READY)
	$(BIN)/pip install --quiet finufft
	mkdir -p out
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/pytest bench --benchmark-json=out/bench.json
	$(BIN)/python bench/report.py out/bench.json

accuracy: $(READY)
	$(BIN)/python bench/accuracy.py

replication: $(READY)
	$(BIN)/python bench/replication.py

$(READY): pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -r requirements-dev.txt
	$(BIN)/pip install --quiet --no-build-isolation -Cbuild-dir=$(VENV)/build --editable ".[all]"
	touch $@
