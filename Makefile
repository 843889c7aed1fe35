# `make PYTHON=/path/to/python` chooses the interpreter; `make demo RANKS=4` the number of ranks.
RANKS ?= $(shell nproc)
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: install demo test lint

install: .venv/installed

demo: install
	"$(BIN)/mpirun" -n $(RANKS) "$(BIN)/python" demos/pde_basins.py $(FLAGS)

test: install
	"$(BIN)/python" -m pytest -n 2 --dist loadgroup $(FLAGS)

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

.venv/installed: pyproject.toml
	@test -x .venv/bin/pip || { python=$$(PYTHON="$(PYTHON)" sh tools/find_python.sh) && "$$python" -m venv .venv; }
	"$(BIN)/python" -m pip install --editable ".[bundled,dev]"
	@touch $@
