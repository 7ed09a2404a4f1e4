PYTHON ?= python3
BIN := .venv/bin
PROJECT := pyproject.toml constraints.txt $(wildcard marvel/radio/compiled/*.[ch])
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

# The tests start many processes. Each module is then compiled once, when it is first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup setup-all demo test test-all lint benchmarks benchmarks-speed benchmarks-robustness

setup: .venv/.run

# Also what the tests of the browser, the bitstream and a real ROS 2 client need.
setup-all: .venv/.all .venv-ros/.ready

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: $(PROJECT) | $(BIN)/pip
	$(INSTALL) .
	$(BIN)/python -m compileall -q actors drivers graph marvel tags
	touch $@

.venv/.dev: $(PROJECT) | $(BIN)/pip
	$(INSTALL) '.[dev,ros,view]' --no-compile
	touch .venv/.run $@

.venv/.all: $(PROJECT) | $(BIN)/pip
	$(INSTALL) '.[dev,ros,view,browser,tags]' --no-compile
	touch .venv/.run .venv/.dev $@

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
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

test-all: setup-all
	$(MAKE) test

benchmarks: .venv/.dev
	$(BIN)/python -m benchmarks.campaign
	$(BIN)/python -m benchmarks.accuracy

benchmarks-speed: .venv/.dev
	$(INSTALL) '.[bench]'
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.performance
	$(BIN)/python -m benchmarks.page

benchmarks-robustness: .venv/.dev
	$(BIN)/python -m benchmarks.link
	$(BIN)/python -m benchmarks.flight
	$(BIN)/python -m benchmarks.clock_offset
	$(BIN)/python -m benchmarks.bench
	$(BIN)/python -m benchmarks.plan
	$(BIN)/python -m benchmarks.soak
