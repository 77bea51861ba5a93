PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test e2e lint wheel-check bench

demo: .venv/installed
	$(BIN)/wfstream run ipinyou --learner ucb-greedy
	$(BIN)/wfstream compare ipinyou -l ucb-greedy -l thompson

test: .venv/installed-dev
	$(BIN)/pytest -q -rfEs -n auto --dist worksteal

# Prebid.js in headless Chromium, against bidders on a local server.
e2e: .venv/installed-dev
	tests/e2e/install
	$(BIN)/pytest -q -rfE tests/e2e

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: | $(BIN)/python
	.ci/check-wheel $(BIN)/python

# `make bench ONLY=speed` runs one of the files in tests/benchmarks/.
bench: .venv/installed-dev
	$(BIN)/python -m pip install -q -e ".[bench]"
	$(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# What running needs.
.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# That, and the tools for testing and linting.
.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/installed
