ifeq ($(shell uname -sm),Linux aarch64)
# gmsh has no wheel here, so the environments must see the distribution's package.
PYTHON ?= /usr/bin/python3
VENV_OPTIONS := --system-site-packages
endif
# Some dependencies have no wheel for Python 3.15, so an earlier one is taken if there is one.
HAS_WHEELS := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' 2>/dev/null
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$python $(HAS_WHEELS) && echo $$python && exit; done; echo python3)
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
export PIP_BUILD_CONSTRAINT := $(CURDIR)/constraints.txt
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint floors wheels stubs bench bench-pool pads part-steps crushing soak jobs gallery mesh-study space-groups sheets calculix printed-blocks gpu-check cluster-check image-check

demo: .venv/runtime  ## Design a verified auxetic sheet, in out/sheet-auxetic
	$(BIN)/symcell design sheet-auxetic --out out/sheet-auxetic

test: lint  ## Every check that CI runs
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	scripts/stubs.sh --check

floors:  ## Design with the oldest versions that pyproject.toml admits
	scripts/system_packages.sh runtime
	$(PYTHON) -m venv $(VENV_OPTIONS) --clear .venv/floors
	.venv/floors/bin/python scripts/floors.py

wheels:  ## Resolve wheels for Windows, macOS arm64 and Linux arm64
	$(PYTHON) -m venv --clear .venv/wheels
	.venv/wheels/bin/python -m pip install --quiet 'pip>=25.3' packaging
	.venv/wheels/bin/python scripts/wheels.py

stubs: .venv/dev  ## After changing a .proto file
	scripts/stubs.sh
	$(BIN)/python scripts/api_reference.py

bench: .venv/dev  ## symcell beside its peers; see docs/performance.md
	$(BIN)/python -m tests.benchmarks.speed

bench-pool: .venv/dev
	$(BIN)/python -m tests.benchmarks.pool_throughput

pads: .venv/dev  ## Time a design step on pads; see docs/performance.md
	$(BIN)/python -m tests.benchmarks.pads

part-steps: .venv/dev  ## Time a design step on a part of 100 and of 1,000 pores
	$(BIN)/python -m tests.benchmarks.part_steps

crushing: .venv/dev  ## Check contact, and crush DESIGNS to half; see docs/validation.md
	$(BIN)/python -m tests.benchmarks.crushing $(DESIGNS)

soak: .venv/dev  ## 100 faults in a running cluster
	$(BIN)/python -m tests.benchmarks.soak

jobs: .venv/dev  ## Design the JOBS that users bring (all by default), from three seeds each
	$(BIN)/python -m tests.benchmarks.user_jobs $(JOBS)

gallery: .venv/dev  ## Design DESIGNS again (all by default), and rewrite the gallery
	$(BIN)/python -m scripts.gallery $(DESIGNS)

mesh-study: .venv/dev  ## Solve the gallery on much finer meshes, and check its mesh errors
	$(BIN)/python -m tests.benchmarks.mesh_study $(DESIGNS)

sheets: .venv/dev  ## Check the verdict on a sheet against fine solids; see docs/validation.md
	$(BIN)/python -m tests.benchmarks.sheets buckling
	$(BIN)/python -m tests.benchmarks.sheets thickness

calculix: .venv/dev  ## Solve the parts or blocks in DESIGNS (folders) again with CalculiX; see docs/exports.md
	$(BIN)/python -m tests.benchmarks.calculix $(DESIGNS)

printed-blocks: .venv/dev  ## Solve printed lattices whose forces were measured; see docs/validation.md
	$(BIN)/python -m tests.benchmarks.printed_blocks

gpu-check: .venv/runtime  ## Hold a GPU's solvers against the host's, and find the size from which they pay
	$(PIP) --editable '.[cuda]'
	$(BIN)/python -m scripts.gpu_check

cluster-check: .venv/dev  ## Apply the manifests to a real Kubernetes API server; needs micromamba
	$(BIN)/python -m tests.deploy.api_server

image-check: .venv/dev  ## Build the CPU image with buildah, and run the demo in it; needs root
	scripts/system_packages.sh image
	$(BIN)/python -m tests.deploy.image

space-groups: .venv/dev  ## Mesh the reference shape of every space group
	$(BIN)/python -m tests.benchmarks.space_groups

.venv/runtime: pyproject.toml constraints.txt scripts/system_packages.sh
	scripts/system_packages.sh runtime
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV_OPTIONS) .venv
	@$(BIN)/python $(HAS_WHEELS) || { scripts/system_packages.sh build && \
		echo "Some packages have no wheel for this Python. pip will take minutes to compile them."; }
	$(PIP) --editable .
	$(BIN)/python -m compileall -q protos services clients/python
	touch $@

.venv/dev: .venv/runtime clients/node/package.json
	scripts/system_packages.sh test
	$(PIP) --editable '.[dev]'
	npm ci --prefix clients/node --ignore-scripts --no-audit --no-fund
	touch $@
