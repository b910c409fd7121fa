PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-slow lint bench gpu

demo: .venv/.demo
	$(BIN)/optuna-mobo ensemble

test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 -rs

# PyKeOps stays out of .venv proper: once installed, it prints a warning on every import.
test-slow: .venv/.dev .venv/.heavy .venv/keops
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 -rs -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# BASE is a git revision, by default the last release. YAHPO, GRIDS and NMT are optional folders of
# data. ROWS selects rows, and CACHE is where runs are kept. See docs/benchmarks/README.md.
YAHPO ?= $(YAHPO_DATA)
GRIDS ?= $(GRIDS_DATA)
NMT ?= $(NMT_DATA)
CACHE ?= $(BENCHMARK_CACHE)
bench: .venv/.dev
	YAHPO_DATA="$(YAHPO)" GRIDS_DATA="$(GRIDS)" NMT_DATA="$(NMT)" BENCHMARK_CACHE="$(CACHE)" \
	$(BIN)/python -m benchmarks $(if $(JOBS),--jobs $(JOBS)) compare --base "$(BASE)" \
	$(if $(ROWS),--rows $(ROWS)) $(FLAGS)

gpu: .venv/.dev
	$(BIN)/python -c "import sys, torch; torch.cuda.is_available() or sys.exit('PyTorch finds no CUDA device.')"
	$(BIN)/python -m pytest -rs tests/samplers/test_devices.py
	DEVICE=cuda $(BIN)/python -m benchmarks --jobs 1 run speed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing optuna-mobo into .venv, with PyTorch, BoTorch, scikit-learn and the dashboard."
	@echo "This happens once, and takes a few minutes: PyTorch is a large download."
	$(INSTALL) --editable '.[ensemble,dashboard]'
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing optuna-mobo into .venv, with every extra and the tools for its tests."
	$(INSTALL) --quiet --editable '.[dev]'
	touch $@ .venv/.demo

.venv/.heavy: .venv/.dev
	$(INSTALL) --quiet --editable '.[lightning,transformers]'
	touch $@

.venv/keops: | $(BIN)/python
	$(INSTALL) --quiet --no-deps --target $@ pykeops keopscore pybind11
