PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
LOCKED := $(INSTALL) -c requirements/lock.txt -c requirements/lock-ros.txt
# The ROS wheels and a sourced ROS 2 cannot share an environment, so a change between them rebuilds it.
MADE := $(VENV)/made-for-$(or $(ROS_DISTRO),no-ros)

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

.PHONY: setup demo test test-slow lint test-light test-stock test-kilted test-long bench lock

demo: $(MADE)
	$(BIN)/dann demo

setup: $(MADE)-setup

test: $(MADE)-test
	$(BIN)/python -m pytest --whole -n 2 --dist loadgroup -m 'not slow and not long' $(ARGS)

test-slow: $(MADE)-test
	$(BIN)/python -m pytest --whole -n 2 --dist loadgroup -m slow $(ARGS)

lint: $(MADE)-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# What a stock ROS 2 Python has, and the tests that `colcon test` runs there. NumPy 1.26 has no build for Python 3.13 and later.
test-light:
	$(PYTHON) -m venv $(VENV)-light
	touch $(VENV)-light/COLCON_IGNORE
	$(VENV)-light/bin/python -m pip install --quiet --disable-pip-version-check 'numpy==1.26.*' pyyaml 'pytest<9'
	PYTHONPATH=. $(VENV)-light/bin/python test/light_imports.py
	$(VENV)-light/bin/python -m pytest --quiet

# colcon, `dann setup` and an anneal, beside the old Python packages of Ubuntu 24.04 and 22.04.
test-stock:
	.ci/stock $(VENV)-stock 24.04
	.ci/stock $(VENV)-stock 22.04

# The tests over topics, on Kilted's rclpy in place of Jazzy's.
test-kilted:
	$(PYTHON) -m venv $(VENV)-kilted
	touch $(VENV)-kilted/COLCON_IGNORE
	$(VENV)-kilted/bin/python -m pip install --quiet --disable-pip-version-check -c requirements/lock.txt \
	  -c requirements/lock-kilted.txt -r requirements/run.txt -r requirements/kilted.txt pytest control mujoco
	$(VENV)-kilted/bin/python -m pip install --quiet --disable-pip-version-check --no-deps --editable .
	ROS_DISTRO=kilted $(VENV)-kilted/bin/python -m pytest --whole $(wildcard test/nodes/test_ros_*.py) $(ARGS)

test-long: $(MADE)-test
	$(BIN)/python -m pytest --whole -m long -s $(ARGS)

bench: $(MADE)-bench
	$(BIN)/python -m benchmarks $(ARGS)

lock: $(MADE)
	$(INSTALL) uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.10 --no-header --no-annotate \
	  $(addprefix requirements/,run.txt setup.txt test.txt bench.txt) -o requirements/lock.txt

$(VENV)/for-$(or $(ROS_DISTRO),no-ros):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "dann_ros needs Python 3.10 or later.")'
	$(PYTHON) -m venv --clear $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
	touch $(VENV)/COLCON_IGNORE $@

$(MADE): $(VENV)/for-$(or $(ROS_DISTRO),no-ros) setup.py $(wildcard requirements/*.txt)
	@echo "Installing into $(VENV). Above Python 3.11, PyBullet compiles for several minutes."
	$(LOCKED) -r requirements/run.txt
	$(INSTALL) --no-deps --editable .
ifeq ($(ROS_DISTRO)$(shell uname -sm),Linux x86_64)
	$(LOCKED) -r requirements/ros.txt || echo "The ROS 2 wheels did not install; the demo will run in one process."
endif
	touch $@

$(MADE)-setup: $(MADE)
	$(LOCKED) -r requirements/setup.txt
	touch $@

$(MADE)-test $(MADE)-bench: $(MADE)-%: $(MADE)-setup
	$(LOCKED) -r requirements/$*.txt
	touch $@
