PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test slow-test lint docs reference totals lowest benchmarks

demo: .venv/product
	$(BIN)/backtest demo

test: .venv/dev
	$(BIN)/pytest -n auto --dist loadfile -m "not slow"

slow-test: .venv/dev
	$(BIN)/pytest -n auto -m slow

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev
	$(BIN)/mkdocs build

reference: .venv/dev
	$(BIN)/python -m docs.tools.generate

totals: .venv/dev
	$(BIN)/python reports/check_totals.py

lowest:
	PYTHON=$(PYTHON) .ci/check-lowest

benchmarks: .venv/dev
	for script in $(filter-out %/harness.py %/yardsticks.py,$(wildcard benchmarks/*.py)); do \
		$(BIN)/python $$script || exit 1; \
	done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/product
