# `make run` and `make test` need only Python 3.11+: they build .venv on first use.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint requirements.lock

.PHONY: run demo test lint dev benchmark-tools lock

run: .venv/.run
	$(BIN)/shiftwatch serve $(ARGS)

demo: .venv/.run
	$(BIN)/shiftwatch serve --demo $(ARGS)

# The kernel is compiled once, before the test processes need it. They keep BLAS to a thread each.
test: dev
	$(BIN)/python -c "import shiftwatch; shiftwatch.warm_up()"
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

dev: .venv/.dev

benchmark-tools: .venv/.dev
	$(INSTALL) --group benchmarks

lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras --group dev --group benchmarks --output-file requirements.lock pyproject.toml

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/.run: pyproject.toml requirements.lock | $(BIN)/uv
	$(INSTALL) --editable .
	touch $@

.venv/.dev: .venv/.run
	$(INSTALL) --group dev
	touch $@
