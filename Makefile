PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip install --quiet --constraint constraints.txt

.PHONY: install demo test test-quick docs lint test-energyflow test-wheel benchmark validation

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) --editable '.[dev]'
	touch $@

# energyflow needs numpy 1, so it gets an environment of its own.
.venv-energyflow/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-energyflow
	.venv-energyflow/bin/python $(PIP) --editable '.[energyflow,test]'
	touch $@

demo: install
	$(BIN)/hh4b demo

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test-quick: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -m "not slow"

docs: install
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

test-energyflow: .venv-energyflow/installed
	.venv-energyflow/bin/python -c 'import energyflow.emd'
	.venv-energyflow/bin/pytest tests/background/test_distance.py tests/background/test_methods.py -k 'energyflow or neighbours or formulas'

test-wheel: install
	bash .ci/wheel

benchmark: .venv-energyflow/installed
	.venv-energyflow/bin/python benchmarks/speed.py

validation: install
	$(BIN)/python benchmarks/validation.py
