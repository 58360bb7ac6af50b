PYTHON ?= python3
VENV ?= .venv
NUMPY ?= numpy
BIN = $(VENV)/bin

# The tests start hundreds of interpreters. Compile each module once, and only if it is used.
unexport PYTHONDONTWRITEBYTECODE
# pip reads 0 as "do not compile".
export PIP_NO_COMPILE = 0
export OMP_NUM_THREADS = 1

# What differs among systems is the standard library. Leaving the others out makes mypy quick.
STANDARD_LIBRARY_TYPES = $(BIN)/mypy seqsel models --config-file= --cache-dir=/dev/null \
	--no-site-packages --ignore-missing-imports --disable-error-code valid-type

.PHONY: demo test test-adapters lint docs benchmarks

demo: $(VENV)/has-base
	$(BIN)/seqsel example agile

test: $(VENV)/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

# All that touches a model's generators, with few other packages to hold NumPy's version back.
test-adapters: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test-adapters]" "$(NUMPY)"
	$(BIN)/python -c 'import sys, numpy; print("Python", sys.version.split()[0], "and NumPy", numpy.__version__)'
	$(BIN)/pytest -q -n auto --maxprocesses 4 tests/adapters tests/instruments/test_splitting.py \
		tests/inspection/test_guest.py

lint: $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --platform linux
	$(STANDARD_LIBRARY_TYPES) --platform darwin
	$(STANDARD_LIBRARY_TYPES) --platform win32
	$(BIN)/lint-imports

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build

benchmarks: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "seqsel needs Python 3.11 or newer: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || (rm -f $@; exit 1)

$(VENV)/has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
