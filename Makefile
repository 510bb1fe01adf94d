PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The autodiff backends, the benchmark's peers and Pymanopt's linters get
# environments of their own.
BACKENDS = $(VENV)-backends
PEERS = $(VENV)-peers
LINTERS = $(VENV)-linters
SDIST = build/sdist/pymanopt-2.2.1.tar.gz
# Where pip finds the CPU build of PyTorch, if not among its own sources.
TORCH_OPTIONS ?=

.PHONY: demo test test-backends lint docs reproduce benchmark upstream

demo: $(VENV)/.base
	$(BIN)/python examples/quick_start.py

# The tests run in parallel, so BLAS need not.
test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 \
		--dist worksteal

test-backends: $(BACKENDS)/.ready
	$(BACKENDS)/bin/python -m pytest -q tests/backends

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W -E --keep-going docs build/docs

reproduce: $(VENV)/.plot
	$(BIN)/python benchmarks/reproduce.py

benchmark: $(PEERS)/.ready
	$(PEERS)/bin/python benchmarks/benchmark.py

upstream: $(BACKENDS)/.sphinx $(LINTERS)/.ready $(SDIST)
	$(BACKENDS)/bin/python upstream/make_patches.py $(SDIST) build/upstream $(LINTERS)/bin

$(VENV)/.base: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.plot $(VENV)/.test $(VENV)/.dev: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

$(BACKENDS)/.ready: setup.cfg
	$(PYTHON) -m venv $(BACKENDS)
	$(BACKENDS)/bin/python -m pip install -q $(TORCH_OPTIONS) torch==2.13.0
	$(BACKENDS)/bin/python -m pip install -q -e . pytest jax tensorflow matplotlib
	touch $@

# Pymanopt's pages need these.
$(BACKENDS)/.sphinx: $(BACKENDS)/.ready
	$(BACKENDS)/bin/python -m pip install -q sphinx myst-parser nbsphinx \
		sphinx_rtd_theme sphinxcontrib-katex==0.8.6
	touch $@

$(PEERS)/.ready: setup.cfg benchmarks/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install -q -e . -r benchmarks/requirements.txt
	touch $@

$(SDIST): | $(BACKENDS)/.ready
	$(BACKENDS)/bin/python -m pip download -q --no-deps --no-binary pymanopt \
		-d $(@D) pymanopt==2.2.1

# These are the versions that Pymanopt 2.2.1 pins.
$(LINTERS)/.ready:
	$(PYTHON) -m venv $(LINTERS)
	$(LINTERS)/bin/python -m pip install -q black==22.3.0 isort==5.11.5 \
		flake8==5.0.4 flake8-bugbear==22.12.6 flake8-docstrings==1.6.0 \
		flake8-import-order==0.18.2 flake8-pyproject==1.2.2
	touch $@
