PYTHON ?= python3
BIN := .venv/bin
# Many containers set this. Every process would then compile all libraries anew, which takes seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run check test timings lint platforms install bench bench-promise bench-limits bench-waves bench-balance bench-hard bench-pairs bench-sensors bench-rare bench-alarms bench-scale test-cluster docs lock

run: .venv/.compiled-defaults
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

# What can be checked of Windows and macOS from here. It asks the package index.
platforms: .venv/.tools
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/python envs/check_platforms.py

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

bench-sensors: install
	$(BIN)/python tests/benchmark/sensor_surveys.py $(ONLY)

bench-rare: install
	$(BIN)/python tests/benchmark/rare_classes.py $(ONLY)

bench-scale: install
	$(BIN)/python tests/benchmark/scale.py $(ONLY)

bench-pairs: install
	PYTHONPATH=tests:scripts $(BIN)/python tests/benchmark/feature_pairs.py $(ONLY)

test-cluster: install
	bash tests/cluster/run.sh

docs: install
	$(BIN)/python docs/write_config_reference.py > docs/config.md

install: .venv/.compiled

.venv/.installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) envs/install.py
	@touch $@

.venv/.compiled-defaults: .venv/.installed
	@echo "Compiling the search and selection loops, once"
	@$(BIN)/python -m stratawise.precompile --defaults-only
	@touch $@

.venv/.compiled: .venv/.installed
	@echo "Compiling the search and selection loops, once"
	@$(BIN)/python -m stratawise.precompile
	@touch $@ .venv/.compiled-defaults

.venv/.tools: .venv/.installed envs/requirements-test.txt
	@$(PYTHON) envs/install.py --tools
	@touch $@

# Pins the versions that are installed in .venv.
lock:
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target .venv/slurm --requirement envs/requirements-slurm.txt
	PYTHONPATH=.venv/slurm $(BIN)/python envs/lock.py
