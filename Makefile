PYTHON ?= python3
DATA ?= data
BIN := .venv/bin
SOURCES := $(sort $(shell find core streaming beam_pipelines -name '*.py'))
# An editable install links file by file, so a new source file needs a new install.
STAMP := .venv/installed-$(firstword $(shell echo $(SOURCES) | cksum))
INSTALL := $(BIN)/pip install --quiet --config-settings editable_mode=strict --editable

.PHONY: demo test lint api bench paper clean

demo: $(STAMP)-base
	$(BIN)/python examples/shuttle.py

test: $(STAMP)-test
	$(BIN)/pytest -q -n 2 --dist loadfile
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/boundscheck $(BIN)/pytest -q tests/core/kernels tests/core/solver tests/core/summary

lint: $(STAMP)-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

api: $(STAMP)-test
	$(BIN)/python docs/make_api.py

bench: $(STAMP)-bench
	$(BIN)/python -m benchmarks --data $(DATA) $(ONLY)

paper: $(STAMP)-bench
	$(BIN)/python -m benchmarks --data $(DATA) paper

clean:
	rm -rf build *.egg-info .venv/installed-*
	find core -name __pycache__ -prune -exec rm -r {} +

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(STAMP)-base: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	touch $@

$(STAMP)-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[$*]'
	touch $@
