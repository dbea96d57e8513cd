PYTHON ?= python3
BIN := .venv/bin
# pip's output is shown only if it fails.
PIP := sh -c 'said=$$($(BIN)/python -m pip install --disable-pip-version-check "$$@" 2>&1) || { echo "$$said" >&2; exit 1; }' pip

.PHONY: run check test timings lint install bench bench-promise bench-limits bench-waves bench-balance bench-hard bench-pairs bench-alarms test-cluster docs lock

run: install
	@$(BIN)/stratawise run

test: .venv/.installed
	@$(MAKE) --no-print-directory --jobs 2 lint .venv/.compiled
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

check: .venv/.installed
	@$(MAKE) --no-print-directory --jobs 2 lint .venv/.compiled
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow" tests/unit

timings: .venv/.tools .venv/.compiled
	$(BIN)/pytest --numprocesses 2 --dist loadfile --record-seconds tests/unit

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt --check Snakefile rules

bench: install
	$(BIN)/python tests/benchmark/speed.py $(ONLY)

bench-promise: install
	$(BIN)/python tests/benchmark/promise.py $(ONLY)

bench-limits: install
	$(BIN)/python tests/benchmark/limits.py $(ONLY)

bench-alarms: install
	$(BIN)/python tests/benchmark/false_alarms.py $(ONLY)

bench-waves: install
	$(BIN)/python tests/benchmark/waves.py $(ONLY)

bench-balance: install
	$(BIN)/python tests/benchmark/balance.py $(ONLY)

bench-hard: install
	$(BIN)/python tests/benchmark/hard_priors.py $(ONLY)

bench-pairs: install
	PYTHONPATH=tests:scripts $(BIN)/python tests/benchmark/feature_pairs.py $(ONLY)

test-cluster: install
	bash tests/cluster/run.sh

docs: install
	$(BIN)/python docs/write_config_reference.py > docs/config.md

install: .venv/.compiled

.venv/.installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stratawise needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing into .venv, once"
	@test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@$(PIP) --no-compile --requirement envs/requirements.txt
	@# On all cores, and without the packages' own tests: a fraction of the time that pip takes.
	@PYTHONWARNINGS=ignore $(BIN)/python -m compileall -qq -j 0 -x '/(tests|plotly|pip)/' .venv/lib scripts || true
	@$(PIP) --no-deps --no-build-isolation --editable .
	@touch $@

.venv/.compiled: .venv/.installed
	@echo "Compiling the search and selection loops, once"
	@$(BIN)/python -m stratawise.precompile
	@touch $@

.venv/.tools: .venv/.installed envs/requirements-test.txt
	@$(PIP) --no-compile --requirement envs/requirements-test.txt
	@touch $@

# Pins the versions that are installed in .venv.
lock:
	$(PIP) --upgrade --no-deps --target .venv/slurm --requirement envs/requirements-slurm.txt
	PYTHONPATH=.venv/slurm $(BIN)/python envs/lock.py
