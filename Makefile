PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: run test lint stubs compose

run: .venv/.run
	$(BIN)/irsemu compare

test: .venv/.dev examples/js-board/node_modules
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	PYTHON=$(PYTHON) scripts/stubs.sh --check

stubs:
	PYTHON=$(PYTHON) scripts/stubs.sh

compose:
	scripts/compose.sh

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("irsemu needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) torch==2.13.0 --editable '.[dev]'
	@touch $@ .venv/.run

# Without npm, the JavaScript board's tests skip.
examples/js-board/node_modules: examples/js-board/package-lock.json
	@if command -v npm > /dev/null; then npm ci --silent --no-audit --no-fund --prefix $(@D); fi
