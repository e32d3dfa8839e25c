# Every target but test-image makes .venv first. docs/install.md has the details.

export PATH := $(CURDIR)/.venv/bin:$(PATH)
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

# Open MPI refuses to run as root, or on more ranks than cores. MPICH ignores these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe
export PRTE_MCA_mapby ?= :oversubscribe

# Through env, because some versions of make look for a command on the PATH they started with.
MPIRUN ?= env mpirun
PY := .venv/bin/python

# Both MPICH and Open MPI end a run after MPIEXEC_TIMEOUT seconds.
MPIEXEC_TIMEOUT ?= 3600
pytest_on = MPIEXEC_TIMEOUT=$(MPIEXEC_TIMEOUT) $(MPIRUN) -n $(1) $(PY) .ci/mpi_pytest.py

# With more ranks than cores, MPICH's waiting ranks must sleep, or they keep the others from working.
CROWDED := MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=4

.PHONY: demo setup test test-long test-image lint docs benchmark
.NOTPARALLEL:

demo: setup
	$(MPIRUN) -n 2 $(PY) demos/paper_example.py

setup:
	@bash .ci/setup

# Between them, these two run every test on 1 and 2 ranks, and the partition cases on 3.
test: setup
	$(PY) -m pytest -n 2 -m "not long"
	$(call pytest_on,2) -m "partition and not long"

test-long: setup
	$(PY) -m pytest -n 2 -m long
	$(call pytest_on,2) -m "long or not partition"
	$(CROWDED) $(call pytest_on,3) -m partition

test-image:
	bash docker/test-image

lint: setup
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

docs: setup
	$(PY) -m pip install --quiet --disable-pip-version-check --editable ".[docs]"
	$(PY) -m mkdocs build --strict -f docs/site/mkdocs.yml

benchmark: setup
	$(PY) benchmarks/run.py $(if $(AGAINST),--against $(AGAINST))
