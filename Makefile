PYTHON ?= python3
BIN = .venv/bin
OUT ?= device-results

.PHONY: solve test test-all test-rest lint docs device

solve: .venv/installed
	$(BIN)/jaxperm solve

test: .venv/installed
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not exhaustive"

test-all: test test-rest

test-rest: .venv/installed
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "exhaustive and not as_shipped"
	$(BIN)/python -m pytest -n 2 --dist loadfile -m as_shipped --as-shipped

lint: .venv/installed
	$(BIN)/python -m pip install -q -e ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed
	$(BIN)/python -m pip install -q -e ".[docs]"
	$(BIN)/mkdocs build --strict

# It installs nothing, so that it needs no network. It takes .venv only if PYTHON has no JAX.
device:
	$(shell $(PYTHON) -c 'import jax' 2>/dev/null && echo $(PYTHON) || ls $(BIN)/python 2>/dev/null || echo $(PYTHON)) \
		-m benchmarks.device --out $(OUT) $(OPTIONS)

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxperm needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e ".[test]"
	touch $@
