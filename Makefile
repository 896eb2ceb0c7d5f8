# Every target sets up what it needs in .venv. Only Python 3.11 or newer and make are required.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: explore run test slow browser verify fuzz lint paper notebooks docs bench

run: .venv/.has-run
	$(BIN)/cellca run colony

explore: .venv/.has-explore
	$(BIN)/cellca explore

test: .venv/.has-test
	$(PYTEST)

slow: .venv/.has-test
	$(PYTEST) -m slow

# It needs Chromium, as from: apt-get install chromium
browser: .venv/.has-test
	$(BIN)/pytest -m browser

verify: .venv/.has-test
	$(BIN)/pytest -m verify

# Ten minutes for each parser. Findings go to results/fuzzing.
fuzz: .venv/.has-fuzz
	printf '%s\n' tables images configs formulas | xargs -P 2 -I NAME $(BIN)/python tests/fuzzing.py NAME 600

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: .venv/.has-run
	$(BIN)/python -m experiments.paper_curves
	$(BIN)/python -m experiments.paper_maps
	$(BIN)/python -m experiments.paper_division_times
	$(BIN)/python -m experiments.calibration_chain
	$(BIN)/python -m experiments.fingers

# Runs the notebooks, two at a time. With SAVE=--inplace it stores their outputs, too.
notebooks: .venv/.has-dev
	ls notebooks/*.ipynb | PATH="$(CURDIR)/$(BIN):$$PATH" xargs -P 2 -n 1 $(BIN)/jupyter-execute $(SAVE)

# Any warning, such as a broken link, fails it.
docs: .venv/.has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

bench: .venv/.has-test
	$(BIN)/cellca bench

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "This needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.has-explore .venv/.has-test .venv/.has-dev .venv/.has-docs .venv/.has-fuzz: .venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
