# `make PYTHON=/path/to/python` chooses the interpreter; `make demo RANKS=4` the number of ranks.
RANKS ?= $(shell nproc)
COUNT ?= 100
MPI_TESTS := tests/basins/test_parallel.py tests/basins/test_teams.py tests/test_lone_failures.py \
	tests/refinement/test_values.py::test_the_ranks_change_nothing \
	tests/branches/test_follow_path.py::test_some_of_this_on_two_ranks \
	tests/branches/test_diagrams.py::test_two_ranks_give_the_same_diagram_and_the_same_errors
BIN := $(CURDIR)/.venv/bin
COMPLEX := $(CURDIR)/.venv/complex/bin
FORGE := $(CURDIR)/.venv/conda
CONDA ?= $(shell command -v micromamba || command -v mamba || echo conda)
export PATH := $(BIN):$(PATH)

.PHONY: install demo test test-large test-generated test-complex test-conda pictures lint

install: .venv/installed

demo: install
	"$(BIN)/mpirun" -n $(RANKS) "$(BIN)/python" demos/pde_basins.py $(FLAGS)

# Tests start Python hundreds of times, and containers often keep it from saving its bytecode.
test: install
	"$(BIN)/python" -m compileall -q adaptive_newton_fem
	"$(BIN)/python" -m pytest -n 2 --dist loadgroup -m "not large" $(FLAGS)

test-large: install
	"$(BIN)/python" -m pytest -n 2 --dist loadgroup -m large $(FLAGS)

# Seeds that `make test` does not use.
test-generated: install
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" benchmarks/generated.py --first 1000 --count $(COUNT)
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" benchmarks/generated.py --first 1000 --count $(COUNT) --statements
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" benchmarks/refinement.py errors --first 1000 --count 56

test-complex: .venv/complex/installed
	"$(COMPLEX)/python" -m pytest tests/solvers/test_complex.py $(FLAGS)

# Open MPI must be told that root may run it, and that ranks may outnumber the cores.
test-conda: export PATH := $(FORGE)/bin:$(PATH)
test-conda: export OMPI_ALLOW_RUN_AS_ROOT = 1
test-conda: export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
test-conda: export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
test-conda: export PRTE_MCA_hwloc_default_binding_policy = none
test-conda: export OMPI_MCA_mpi_yield_when_idle = 1
# One node needs no network, and Open MPI complains where it finds none.
test-conda: export OMPI_MCA_pml = ob1
test-conda: export OMPI_MCA_btl = self,sm
test-conda: export OMPI_MCA_osc = ^ucx
test-conda: export OMP_NUM_THREADS = 1
test-conda: export XDG_CACHE_HOME = $(FORGE)/cache
test-conda: $(FORGE)/installed
	mpirun --version | grep "Open MPI"
	mpirun -n 2 python demos/pde_basins.py --cells 16 --resolution 20 --out "$$(mktemp -d)"
	mpirun -n 2 adaptive-newton branches bratu --parameter lam --range 1 4 --out "$$(mktemp -d)"
	"$(FORGE)/bin/python" -m pytest $(MPI_TESTS) $(FLAGS)

pictures: install
	"$(BIN)/python" tools/pictures.py $(FLAGS)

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

$(FORGE)/installed: environment.yml pyproject.toml
	"$(CONDA)" env create --yes --quiet --prefix "$(FORGE)" --file environment.yml
	"$(FORGE)/bin/python" -m pip install --editable . pytest pytest-timeout
	@touch $@
