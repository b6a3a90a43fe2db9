PYTHON ?= python3
DATA ?= data
BIN := .venv/bin
SOURCES := $(sort $(shell find core streaming beam_pipelines -name '*.py'))
# An editable install links file by file, so a new source file needs a new install.
STAMP := .venv/installed-$(firstword $(shell echo $(SOURCES) | cksum))
INSTALL := $(BIN)/pip install --quiet --config-settings editable_mode=strict --editable

PRISM_VERSION := v2.78.0
PRISM := build/prism-$(PRISM_VERSION)/prism
ON_PRISM := tests/runners/isolated $(BIN)/python -m pytest -q -p tests.runners.on_prism --prism=$(PRISM) \
	tests/runners/test_*.py tests/beam_pipelines/test_transforms.py tests/beam_pipelines/test_rules.py \
	tests/beam_pipelines/test_units_and_gaps.py tests/beam_pipelines/job/test_job.py \
	tests/beam_pipelines/job/test_options.py

.PHONY: demo test test-runners test-PrismRunner test-DirectRunner lint api bench paper clean

demo: $(STAMP)-base
	$(BIN)/python examples/shuttle.py

test: $(STAMP)-test
	$(BIN)/pytest -q -n 2 --dist loadfile --max-worker-restart=0
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/boundscheck $(BIN)/pytest -q tests/core/kernels tests/core/solver tests/core/summary

test-runners: $(STAMP)-test $(PRISM)
	$(MAKE) --jobs=2 --output-sync --no-print-directory test-PrismRunner test-DirectRunner

test-PrismRunner test-DirectRunner: test-%: $(STAMP)-test $(PRISM)
	$(ON_PRISM) --runner=$*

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

$(PRISM):
	GOBIN='$(CURDIR)/$(@D)' go install github.com/apache/beam/sdks/v2/go/cmd/prism@$(PRISM_VERSION)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(STAMP)-base: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	touch $@

$(STAMP)-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[$*]'
	touch $@
