# `make run` and `make test` need only Python 3.11+: they build .venv on first use.
PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv/oldest
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint requirements.lock

.PHONY: install run demo test test-oldest lint dev benchmark-tools lock

run: .venv/.run
	$(BIN)/shiftwatch serve $(ARGS)

install: .venv/.run

# The demo has a store of its own, also when the environment names a Redis.
demo: .venv/.run
	SHIFTWATCH_KEY_PREFIX=shiftwatch-demo $(BIN)/shiftwatch serve --demo --data-dir .demo $(ARGS)

# The kernel is compiled once, before the test processes need it. They keep BLAS to a thread each.
# Many tests wait for real servers, so three processes suit two cores. Files run in the order of
# their names: sorted by their number of tests, the slowest would start last and run alone.
test: dev
	$(BIN)/python -c "from shiftwatch_service.protocols.warm_up import warm_up; warm_up()"
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

# A smoke test with the oldest version of each dependency that pyproject.toml allows.
# The kernel is compiled first: on a busy machine that would use up a test's time limit.
test-oldest: export NUMBA_CACHE_DIR = $(abspath $(OLDEST))/numba
test-oldest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct --editable '.[plot]'
	$(BIN)/uv pip install --quiet --python $(OLDEST) --constraint requirements.lock pytest pytest-timeout
	$(OLDEST)/bin/python -c "from shiftwatch_service.protocols.warm_up import warm_up; warm_up()"
	$(OLDEST)/bin/pytest -W default tests/e2e/test_smoke.py

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

dev: .venv/.dev

# Otava's own pins conflict with the lock. Its analysis needs only NumPy and SciPy.
benchmark-tools: .venv/.dev
	$(INSTALL) --group benchmarks
	$(INSTALL) --no-deps apache-otava==0.8.0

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
