# `make PYTHON=/path/to/python` chooses the interpreter; `make demo RANKS=4` the number of ranks.
RANKS ?= $(shell nproc)
COUNT ?= 100
BIN := $(CURDIR)/.venv/bin
COMPLEX := $(CURDIR)/.venv/complex/bin
export PATH := $(BIN):$(PATH)

.PHONY: install demo test test-large test-generated test-complex lint

install: .venv/installed

demo: install
	"$(BIN)/mpirun" -n $(RANKS) "$(BIN)/python" demos/pde_basins.py $(FLAGS)

# Tests start Python hundreds of times, and containers often keep it from saving its bytecode.
test: install
	"$(BIN)/python" -m compileall -q adaptive_newton_fem
	"$(BIN)/python" -m pytest -n 2 --dist loadgroup -m "not large" $(FLAGS)

test-large: install
	"$(BIN)/python" -m pytest -n 2 -m large $(FLAGS)

# Seeds that `make test` does not use.
test-generated: install
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" benchmarks/generated.py --first 1000 --count $(COUNT)
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" benchmarks/generated.py --first 1000 --count 30 --statements
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" benchmarks/refinement.py errors --first 1000 --count 56

test-complex: .venv/complex/installed
	"$(COMPLEX)/python" -m pytest tests/solvers/test_complex.py $(FLAGS)

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

.venv/installed: pyproject.toml
	@test -x .venv/bin/pip || { python=$$(PYTHON="$(PYTHON)" sh tools/find_python.sh) && "$$python" -m venv .venv; }
	"$(BIN)/python" -m pip install --editable ".[bundled,dev]"
	@touch $@

# The real and the complex build of DOLFINx cannot share an environment.
.venv/complex/installed: .venv/installed
	"$(BIN)/python" -m venv .venv/complex
	"$(COMPLEX)/python" -m pip install --editable . "dolfinx-solver-complex>=0.11,<0.12" pytest pytest-timeout
	@touch $@
