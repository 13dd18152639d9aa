PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# The benchmarks' peers need Python 3.12 or later.
PEER_PYTHON ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.1[2-9]*/bin/python) python3.12)
PEER_dapper := dapper==1.8.1
PEER_nedas := NEDAS==1.3.2 numba

# The tests start many processes, and each would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
RELEASE := 5e7309d

.PHONY: demo test test-slow lint schemas scores bench soak

demo: .venv/installed
	$(BIN)/dacycler demo

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

schemas: .venv/installed
	$(BIN)/python -m dacycler._config.schema schemas
	$(BIN)/python -m dacycler._config.reference docs/reference.md
	$(BIN)/python -m dacycler._cli.api_page docs/api.md

scores: .venv/installed-dev
	PYTHONPATH=$(CURDIR)/tests $(BIN)/python tests/benchmarks/scores.py $(ONLY)

soak: .venv/installed
	PYTHONPATH=$(CURDIR)/tests $(BIN)/python -u $(CURDIR)/tests/benchmarks/soak.py

bench: .venv/installed .bench/dapper/installed .bench/nedas/installed .bench/release/pyproject.toml
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE PYTHONPATH=$(CURDIR)/tests $(BIN)/python tests/benchmarks/run.py $(ONLY)

# Release 0.1, which the benchmarks time in turn with this checkout.
.bench/release/pyproject.toml:
	mkdir -p $(@D)
	git archive $(RELEASE) | tar -x -C $(@D)

.bench/%/installed:
	$(PEER_PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $(PEER_$*)
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --no-compile --editable ".[dev]"
	touch $@ .venv/installed
