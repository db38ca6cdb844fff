PYTHON ?= python3
VENV ?= .venv
# One more than two cores, since many tests mostly wait for a server.
WORKERS ?= 3
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/.demo-installed
	$(BIN)/surgewatch demo

test: $(VENV)/.dev-installed tests/node/node_modules/.installed
	$(BIN)/pytest -n $(WORKERS)

lint: $(VENV)/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# The stem is the name of an extra in pyproject.toml.
$(VENV)/.%-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[$*]'
	@touch $@

tests/node/node_modules/.installed: tests/node/package.json
	@if command -v npm >/dev/null && (cd tests/node && npm install --no-package-lock --no-audit --no-fund --ignore-scripts --loglevel=error); \
	then touch $@; \
	else echo "node-opcua and the Sparkplug encoder are not installed, so their tests cannot run."; fi
