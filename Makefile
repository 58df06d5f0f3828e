PYTHON ?= python3
BIN := .venv/bin
MBRANGE := $(BIN)/mbrange
TRIALS ?= 300
ROUNDS ?= 5000
DATA ?= ../shared/data

.PHONY: run test lint lowest fuzz bench steps studies compare sample-data

run: .venv/.run
	@echo "The sample campaign is simulated."
	$(MBRANGE) run sample_data -o out

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The examples of the manual, with the oldest version of each dependency that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	.venv/lowest/bin/pip install -q . pytest hypothesis $$(sed -nE 's/^    "([a-z0-9]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml)
	.venv/lowest/bin/mbrange run sample_data --track -o out/lowest
	.venv/lowest/bin/pytest -q -W ignore::DeprecationWarning tests/test_docs.py

fuzz: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.fuzzing $(ROUNDS)

bench: .venv/.run
	$(BIN)/python -m benchmarks.speed

steps: .venv/.run
	$(BIN)/python -m benchmarks.steps
	$(BIN)/python -m benchmarks.narrow
	$(BIN)/python -m benchmarks.antennas
	$(BIN)/python -m benchmarks.rare

studies: .venv/.run
	$(BIN)/python -m benchmarks.studies --trials $(TRIALS) --output out/studies

compare: .venv/.run
	$(BIN)/python -m benchmarks.compare $(DATA)
	$(BIN)/python -m benchmarks.faults $(DATA)
	$(BIN)/python -m benchmarks.logs $(DATA)

sample-data: .venv/.run
	rm -rf sample_data
	$(MBRANGE) simulate -o sample_data --room 12m,8m,3m --anchors 6 --points 30 --blocked 0.2 --snapshots 1 --snr 30 \
		--bands 5.97GHz,6.13GHz,6.21GHz,6.37GHz --bandwidth 80MHz --spacing 1MHz --ripple 0.03 \
		--bias 4cm,11cm,7cm,15cm,2cm,9cm --interval 0.75s --seed 1

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ .venv/.run
