PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
C_FILES = $(shell find native targets tests crashtest examples -name '*.[ch]' -o -name '*.cpp')

LOWEST := $(VENV)/lowest

# A little of everything that uses a dependency: the plugin, a run, a shrink, a page, the command.
LOWEST_TESTS = \
	tests/pytest_support/test_other_projects.py \
	tests/pytest_support/test_plugin.py::test_a_failure_shows_the_report_and_puts_the_seed_in_the_summary_and_the_xml \
	tests/search/test_shrink.py::test_hypothesis_lowers_a_size_and_a_count_to_their_thresholds \
	tests/search/test_shrink.py::test_a_long_workload_shrinks_to_the_one_step_and_the_least_size_that_fail \
	tests/workloads/test_workloads.py::test_a_workload_depends_on_its_number_and_not_on_those_before \
	tests/workloads/test_edge_values.py \
	tests/output/test_pages.py::test_replay_writes_the_same_view \
	tests/commands/test_cli.py::test_list_shows_each_built_in_and_its_promises \
	tests/commands/test_cli.py::test_progress_goes_to_a_terminal_and_never_into_the_results \
	tests/commands/test_cli.py::test_compare_shows_every_property_under_every_fault_and_marks_promises

.PHONY: run test test-lowest lint format report

run: $(VENV)/installed
	$(BIN)/crashtest compare gc undolog pointerish --workloads 8

test: $(VENV)/installed-dev
	$(BIN)/pytest -n auto --dist worksteal --timeout 300

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -n auto --dist worksteal $(LOWEST_TESTS)

report: $(VENV)/installed
	$(BIN)/crashtest compare --seconds 2 --prebuilt-workloads 2 --costs \
		$(addprefix --fault ,restart kill evict tear page kill-evict disk) \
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

# The lowest versions that pyproject.toml allows. hatchling needs `editables` for such an install.
$(LOWEST)/installed: pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest_versions.py pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --no-compile --requirement $(LOWEST)/pins.txt editables
	$(LOWEST)/bin/pip install --quiet --no-build-isolation --no-deps --editable .
	touch $@
