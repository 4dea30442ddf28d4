PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv-lowest
NEWEST ?= .venv-newest
TESTS ?= --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: install demo test test-lowest test-newest lint docs

install: .venv/.installed

.venv/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/ava demo

# One thread a worker: the workers already fill the cores.
test: install
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest $(TESTS)

# What users install is pinned at its lowest declared version. The tests' own tools are not.
test-lowest: install
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet pyproject.toml --resolution lowest-direct --no-deps \
		--extra cluster --extra editor --extra scores --extra video > $(LOWEST)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraints $(LOWEST)/lowest.txt --editable '.[dev]'
	OMP_NUM_THREADS=1 $(LOWEST)/bin/python -m pytest $(TESTS)

# What a new user gets today: the newest Python here, and the newest version of every dependency.
test-newest: install
	$(BIN)/uv venv --quiet --clear --python "$$(.ci/newest-python)" $(NEWEST)
	$(BIN)/uv pip install --quiet --python $(NEWEST) --upgrade --editable '.[dev]'
	OMP_NUM_THREADS=1 $(NEWEST)/bin/python -m pytest $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet
