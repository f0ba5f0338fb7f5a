# The pins have wheels for these versions. Take the first that is installed.
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))
PYTHON ?= $(or $(shell for each in python3 python3.13 python3.12 python3.11; do \
	$$each -c '$(SUPPORTED)' 2>/dev/null && echo $$each && break; done),python3)
CORES ?= 8
# Passed to `tvhte replicate`, as in: make ARGS="verify --config contact=you@example.org"
ARGS ?=

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# A file stays with one worker, so that its fixtures are made once.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder
COMPILE := uv pip compile pyproject.toml --universal --python-version 3.11 --no-header --no-annotate
CONDA_FILE := workflow/envs/tvhte.yaml

.PHONY: all test test-long docs lint format schema graph constraints

all: .venv/run
	@$(BIN)/python -m tvhte replicate --cores=$(CORES) $(ARGS)

test: .venv/dev
	$(PYTEST) -m "not long"

test-long: .venv/dev
	$(PYTEST) -m long

# A broken link, a page that nothing leads to, or a bad equation is a warning, and fails the build.
docs: .venv/dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs \
		--doctree-dir build/doctrees . build/docs
	@echo "The site: build/docs/index.html"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint --config source=standin

format: .venv/dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile workflow

schema: .venv/run
	$(BIN)/python -c 'import json; from tvhte.config.workflow import Config; \
		print(json.dumps(Config.model_json_schema(), indent=1))' > workflow/schemas/config.schema.json

# Needs Graphviz.
graph: .venv/run
	$(BIN)/python docs/rule_graph.py

# Needs uv. It keeps the pins that still fit; delete the file first to move them all.
constraints:
	$(COMPILE) --all-extras --quiet --output-file constraints.txt
	@mkdir -p build
	$(COMPILE) --extra maps --extra spss --constraint constraints.txt > build/pins.txt
	{ sed '/- pip:$$/q' $(CONDA_FILE); sed 's/^/      - /' build/pins.txt; } > build/conda.yaml
	mv build/conda.yaml $(CONDA_FILE)

.venv/pyvenv.cfg:
	@"$(PYTHON)" -c '$(SUPPORTED)' || { echo "The pinned packages need Python 3.11 to 3.13." \
		"Install one, or name it: make PYTHON=/path/to/python3.13" >&2; exit 1; }
	@"$(PYTHON)" -m venv .venv

.venv/run: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing into .venv."
	@$(INSTALL) '.[maps]'
	@touch $@

.venv/dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) '.[dev]' --no-compile
	touch $@ .venv/run
