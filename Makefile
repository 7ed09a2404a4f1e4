PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-all lint benchmarks benchmarks-speed benchmarks-robustness

setup: .venv/.run

.venv/.run: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.dev: .venv/.run
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev,ros,view]'
	touch $@

.venv/.browser: .venv/.dev
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[browser]'
	touch $@

.venv-ros/.ready: tests/ros/requirements.txt
	$(PYTHON) -m venv .venv-ros
	.venv-ros/bin/pip install --quiet --no-compile --no-deps --requirement $<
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

# Also the tests that need a real ROS 2 client and, with Chromium on PATH, a browser.
test-all: .venv/.browser .venv-ros/.ready
	$(MAKE) test

benchmarks: .venv/.dev
	$(BIN)/python -m benchmarks.accuracy

benchmarks-speed: .venv/.dev
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.performance
	$(BIN)/python -m benchmarks.page

benchmarks-robustness: .venv/.dev
	$(BIN)/python -m benchmarks.link
	$(BIN)/python -m benchmarks.flight
	$(BIN)/python -m benchmarks.clock_offset
	$(BIN)/python -m benchmarks.soak
