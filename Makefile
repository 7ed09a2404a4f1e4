PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test lint benchmarks benchmarks-speed benchmarks-robustness

setup: .venv/.run

.venv/.run: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.dev: .venv/.run
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev,ros,view]'
	touch $@

demo: setup
	$(BIN)/python run.py configs/demo.yaml

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

benchmarks: .venv/.dev
	$(BIN)/python -m benchmarks.accuracy

benchmarks-speed: .venv/.dev
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.performance

benchmarks-robustness: .venv/.dev
	$(BIN)/python -m benchmarks.link
	$(BIN)/python -m benchmarks.flight
	$(BIN)/python -m benchmarks.soak
