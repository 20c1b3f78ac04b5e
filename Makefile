PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
IS_RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTEST := -m pytest -n auto --dist loadfile
# Each core has a test process, so BLAS threads would only wait for each other. Many tests start Python anew, and need its cache.
test test-quick test-oldest: export OMP_NUM_THREADS = 1
test test-quick test-oldest: export OPENBLAS_NUM_THREADS = 1
test test-quick test-oldest: export PYTHONDONTWRITEBYTECODE =
QUICK := tests/core tests/io tests/metrics tests/transforms

.PHONY: demo docs figures fuzz lab lint test test-quick test-oldest

demo: .venv/.installed
	$(BIN)/tflab demo

lab: .venv/.installed
	$(BIN)/tflab lab

docs: .venv/.installed-docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet --doctree-dir site/.doctrees docs site
	@echo "Open site/index.html"

figures: .venv/.installed
	$(BIN)/python -m docs.figures

test: .venv/.installed-dev
	$(BIN)/python $(PYTEST)

test-quick: .venv/.installed-dev
	$(BIN)/python $(PYTEST) $(QUICK)

# Those and the sleep tests, with every dependency at the lowest version that pyproject.toml allows. Newer
# versions of other packages warn about the old ones, so only tflab's own warnings are errors here.
test-oldest: .venv/.installed
	$(PIP) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --quiet --python .venv-oldest --resolution lowest-direct --editable ".[dev]"
	.venv-oldest/bin/python $(PYTEST) -W ignore -W error::tflab.TflabWarning $(QUICK) tests/night tests/sleep $(ALSO)

fuzz: .venv/.installed-dev
	$(BIN)/python -m tests.fuzzing

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# An environment that is broken, or that too old a Python made, is replaced.
.venv/.installed: pyproject.toml constraints.txt
	@if ! $(BIN)/python $(IS_RECENT) 2>/dev/null || ! $(BIN)/python -m pip --version >/dev/null 2>&1; then \
		$(PYTHON) $(IS_RECENT) || { echo "tflab needs Python 3.11 or later. Name one: make PYTHON=python3.12"; exit 1; }; \
		$(PYTHON) -m venv --clear .venv; \
	fi
	$(PIP) --editable .
	touch $@

.venv/.installed-docs: .venv/.installed
	$(PIP) --editable ".[docs]"
	touch $@

.venv/.installed-dev: .venv/.installed
	$(PIP) --editable ".[dev]"
	touch $@
