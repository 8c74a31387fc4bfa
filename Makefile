PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
LOWEST := .venv-lowest
INSTALL := $(BIN)/python -m pip install --quiet --prefer-binary --no-compile
# pip would compile on one core, and the libraries' own tests too. Like pip, this passes over a file that fails.
BYTECODE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib calib || true
PYTEST := pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: report test test-lowest lint bench

report: $(VENV)/.installed
	$(BIN)/calib run isle-royale

test: $(VENV)/.installed-test
	$(BIN)/$(PYTEST)

# Each floor in pyproject.toml becomes an exact version. PYTHON must be 3.11, for which those have wheels.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --prefer-binary -e ".[test]" \
		$$(grep -o '[a-z][a-z0-9-]*>=[0-9.]*' pyproject.toml | grep -v hatchling | sort -u | sed 's/>=/==/')
	$(LOWEST)/bin/$(PYTEST)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed-bench
	for name in trajectories optimum reference_fits state_space sampling functions commands scaling many_series noise_cost; do \
		$(BIN)/python benchmarks/$$name.py || exit; \
	done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	$(BYTECODE)
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	$(BYTECODE)
	touch $@
