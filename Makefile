PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PARALLEL := --numprocesses auto --maxprocesses 8 --dist loadfile

# Between them, these use every dependency.
SMOKE := tests/released tests/controller/search tests/controller/kernels tests/controller/messages \
	tests/controller/steering tests/controller/recording tests/sim/traces tests/sim/study tests/sim/lab tests/pinchloop \
	--ignore tests/pinchloop/dashboard/test_page.py

.PHONY: demo test lint lowest bench soak install

demo: install
	$(BIN)/pinchloop demo

test: .venv/.test
	$(BIN)/pytest $(PARALLEL)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Old releases call what their own newest dependencies deprecate.
lowest: .venv-lowest/.installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/kernels .venv-lowest/bin/pytest -W ignore::DeprecationWarning $(PARALLEL) $(SMOKE)

bench: install
	$(BIN)/python -m benchmarks

soak: install
	$(BIN)/python -m benchmarks.soak

install: .venv/.installed

# The newest Python here is the newest that the numba in constraints.txt supports.
CHECK_PYTHON = @$(PYTHON) -c 'import sys; found = sys.version_info[:2]; sys.exit(not (3, 11) <= found <= (3, 15) and \
	"$(PYTHON) is Python %d.%d, but pinchloop and numba need 3.11 to 3.15. Name one: make PYTHON=python3.13" % found)'

.venv/.installed: pyproject.toml constraints.txt
	$(CHECK_PYTHON)
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	@touch $@

.venv/.test: .venv/.installed
	$(PIP) --editable '.[test]'
	@touch $@

.venv/.lint: .venv/.test
	$(PIP) --editable '.[lint]'
	@touch $@

.venv-lowest/.installed: pyproject.toml .ci/lowest.py
	$(CHECK_PYTHON)
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/constraints.txt --editable '.[test]'
	@touch $@
