PYTHON ?= python3
BIN := .venv/bin
MBRANGE := $(BIN)/mbrange
TRIALS ?= 300
DATA ?= ../shared/data

.PHONY: run test lint bench studies compare sample-data

run: .venv/.run
	mkdir -p out
	$(MBRANGE) ingest sample_data/cfr.h5 -o out/campaign.h5
	$(MBRANGE) estimate out/campaign.h5 | $(MBRANGE) calibrate - --truth sample_data/truth_ranges.csv --per-anchor -o out/calibration.json
	$(MBRANGE) estimate out/campaign.h5 --calibration out/calibration.json -o out/ranges.csv
	$(MBRANGE) locate out/ranges.csv --anchors sample_data/anchors.csv -o out/positions.csv
	$(MBRANGE) report out/ranges.csv out/positions.csv --truth sample_data/truth_positions.csv \
		--anchors sample_data/anchors.csv --cfr out/campaign.h5 --plot out/report.html -o out/report.csv
	@echo; echo "Simulated sample data. Range errors in metres, by line of sight:"
	@$(MBRANGE) report out/ranges.csv --truth sample_data/truth_ranges.csv --by los --format table
	@echo; echo "Position errors in metres (pictures in out/report.html):"
	@$(MBRANGE) report out/positions.csv --truth sample_data/truth_positions.csv --format table

test: .venv/.dev
	$(BIN)/pytest -q

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.run
	$(BIN)/python -m benchmarks.speed

studies: .venv/.run
	$(BIN)/python -m benchmarks.studies --trials $(TRIALS) --output out/studies

compare: .venv/.run
	$(BIN)/python -m benchmarks.compare $(DATA)

sample-data: .venv/.run
	rm -rf sample_data
	$(MBRANGE) simulate -o sample_data --room 12m,8m,3m --anchors 6 --points 30 --blocked 0.2 --snapshots 1 --snr 30 \
		--bands 5.97GHz,6.13GHz,6.21GHz,6.37GHz --bandwidth 80MHz --spacing 1MHz --ripple 0.03 \
		--bias 4cm,11cm,7cm,15cm,2cm,9cm --seed 1

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ .venv/.run
