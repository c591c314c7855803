PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
C_FILES = $(shell find native targets tests crashtest -name '*.[ch]' -o -name '*.cpp')

.PHONY: run test lint format report

run: $(VENV)/installed
	$(BIN)/crashtest compare gc undolog pointerish --seconds 0.5

test: $(VENV)/installed-dev
	$(BIN)/pytest -n auto --dist worksteal

report: $(VENV)/installed
	$(BIN)/crashtest compare --seconds 2 --costs \
		--html reports/comparison.html --markdown reports/comparison.md \
		|| test $$? = 1  # a broken promise is a result too
	$(BIN)/python -m crashtest.output.overview reports/comparison.md README.md

lint: $(VENV)/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	@$(BIN)/clang-format --dry-run --Werror $(C_FILES)
	$(BIN)/python .ci/check_c.py

format: $(VENV)/installed-dev
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format
	@$(BIN)/clang-format -i $(C_FILES)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
