PYTHON ?= python3
CORES ?= 8
# Passed to Snakemake, as in: make ARGS="verify --config contact=you@example.org"
ARGS ?=

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: all test lint format schema constraints

all: .venv/run
	$(BIN)/snakemake --cores $(CORES) $(ARGS)

test: .venv/dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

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

# Needs uv. It keeps the pins that still fit; delete the file first to move them all.
constraints:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"tvhte needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) '.[maps]'
	touch $@

.venv/dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) '.[dev]'
	touch $@ .venv/run
