PYTHON ?= python3
# The method of `make up`: default, or paper for RAILS as published.
PRESET ?= default
BIN := .venv/bin
TORCH := 2.13.0
# Extra pip options for torch alone. On Linux, PyPI's torch brings several GB of CUDA with it, so
# the CPU build comes from PyTorch's own index, unless pip is set up with a source that has it.
TORCH_SOURCE ?= $(shell $(BIN)/pip index versions torch 2>/dev/null | grep -qF "$(TORCH)+cpu" \
  || echo --index-url https://download.pytorch.org/whl/cpu)
UNUSED := torch|torchgen|functorch|sympy|mpmath|networkx|setuptools|fontTools
# What is not compiled at installation is compiled on its first import, and that must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo up reproduce test test-slow simulate lint install torch check-install generate

demo: install
	$(BIN)/railslice-sim replay --preset paper --preset default

up: install
	$(BIN)/railslice-sim up --replay --traffic 1.5 --preset $(PRESET)

reproduce: install
	$(BIN)/railslice-sim compare --methods nra,rails,raes,railslice,opt --jobs 2 --out results

test: .venv/dev-installed
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m "not slow"

test-slow: .venv/dev-installed
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

simulate: .venv/dev-installed
	$(BIN)/python -m tests.simulation

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Slow: installs a git URL, the lowest stated versions and each Dockerfile stage into clean
# environments, resolves for other systems, and runs the Compose file's services as processes.
check-install: .venv/dev-installed
	TORCH_SOURCE="$(TORCH_SOURCE)" $(BIN)/pytest -rP tests/packaging/check_installs.py

generate: install
	$(BIN)/python -m railslice_sim.openapi proto/openapi
	$(BIN)/railslice-sim compose

install: .venv/installed

# Optional: `--preset paper` then trains with torch, and `make test` compares the two gradients.
torch: install
	$(BIN)/pip install --quiet --no-compile $(TORCH_SOURCE) torch==$(TORCH)
	$(BIN)/python -c "import torch"

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv."
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --no-compile --editable .
	@# pip would compile everything, and on one core.
	@$(BIN)/python -m compileall -qq -j0 -x "/site-packages/($(UNUSED)|.*/tests)/" \
	  .venv/lib orchestrator domain_controller simulator files proto || true
	@touch $@

.venv/dev-installed: .venv/installed
	$(BIN)/pip install --quiet --no-compile --group dev
	@# An OAuth2 server and an EventSource. Without them their tests are skipped, and fail in CI.
	-$(BIN)/npm install --silent --ignore-scripts --prefix .venv/oidc oidc-provider@9.16.1 eventsource@4.0.0
	@touch $@
