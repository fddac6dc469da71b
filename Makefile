PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test,lint
# Further arguments for pip, such as the line of rpy2 that suits the installed R.
PIP_ARGS ?=
# The files that test-windows runs. By default, it runs them all.
TESTS ?=
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed-$(EXTRAS)

.PHONY: docs demo test test-windows lint parity

demo: $(INSTALLED)
	$(BIN)/pyjabba example demo --force
	$(BIN)/pyjabba run demo/assessment.toml -o demo/results --force

# Many tests start a new Python. Without bytecode, each would compile the package's source again.
test: $(INSTALLED)
	$(BIN)/python -m compileall -q pyjabba jags_models r_compat validation
	$(BIN)/python -m pytest -n auto --dist loadfile

# The tests on Windows's Python under Wine, from a built wheel. The script says what it needs.
test-windows:
	PYTHON=$(PYTHON) .ci/wine -n auto --dist loadfile $(TESTS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Exit status 2 means that the reference data are absent, which is no failure.
parity: $(INSTALLED)
	$(BIN)/python -m validation parity --quick || [ $$? = 2 ]

# A broken link, or any other warning, fails the build.
docs: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable ".[docs]" $(PIP_ARGS)
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/docs

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]" $(PIP_ARGS)
	touch $@
