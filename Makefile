PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n auto --dist worksteal

.PHONY: install demo test test-slow test-properties test-floors coverage lint format docs site snapshot bench

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	mkdir -p build
	$(BIN)/mor reduce example:fom --order 12 -o build/fom.mat

test: $(VENV)/.dev
	$(PYTEST) $(ARGS)

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow $(ARGS)

test-properties: $(VENV)/.dev
	HYPOTHESIS_PROFILE=long $(PYTEST) tests/properties $(ARGS)

test-floors:
	$(PYTHON) -m venv --clear $(VENV)-floors
	$(PYTHON) tests/floors.py >$(VENV)-floors/floors.txt
	$(VENV)-floors/bin/python -m pip install --quiet -c $(VENV)-floors/floors.txt --editable '.[dev]'
	$(VENV)-floors/bin/python -m pytest -n auto --dist worksteal $(ARGS)

coverage: $(VENV)/.dev
	$(PYTEST) --cov --cov-report=term:skip-covered $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix --quiet .
	$(BIN)/ruff format .

docs: $(VENV)/.dev
	$(BIN)/python docs/generate.py

site: $(VENV)/.dev
	$(BIN)/python -m mkdocs build

snapshot: $(VENV)/.dev
	$(BIN)/python -m tests.test_public_surface

bench: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks $(ARGS)
