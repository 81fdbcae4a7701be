# Needs only Python 3.11 or newer. Every target sets up what it lacks in $(VENV).
PYTHON ?= python3
VENV ?= .venv
RANKS ?= 16

BIN := $(abspath $(VENV))/bin
# mpirun must be the environment's own, to match the MPI library that mpi4py loads.
export PATH := $(BIN):$(PATH)
# Installing also compiles the kernels, so it is repeated when they change.
INSTALL_INPUTS := pyproject.toml constraints.txt hatch_build.py $(shell find dse -name '*.[ch]')
# Of the many packages that the tests need, they import little. Python compiles that on first use,
# and must be allowed to keep it, or every rank of every test would compile SciPy again.
PIP_dev := --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint bench

run: $(VENV)/.installed-mpich
	"$(BIN)/mpirun" -n $(RANKS) dse run cases/case9241.yaml

test: lint
	"$(BIN)/pytest" -n 2 --dist loadfile

lint: $(VENV)/.installed-dev
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

bench: $(VENV)/.installed-dev
	"$(BIN)/python" -m benchmarks.speed $(if $(BASELINE),--baseline "$(BASELINE)")

$(VENV)/.installed-%: $(INSTALL_INPUTS) | $(VENV)/bin/pip
	"$(BIN)/pip" install --quiet --disable-pip-version-check $(PIP_$*) -c constraints.txt -e ".[$*]"
	"$(BIN)/python" -m compileall -q dse
	touch $@

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dse needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
