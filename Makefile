PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST = $(VENV)/oldest/bin
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: install demo test test-quick test-benchmarks test-oldest test-label-studio lint docs benchmark

install: $(VENV)/.installed

demo: $(VENV)/.installed
	$(BIN)/crowdgain demo

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

test-quick: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m "not (server or slow or benchmark)"

test-benchmarks: $(VENV)/.installed-dev
	CROWDGAIN_DATA=$(DATA) $(BIN)/python -m pytest --numprocesses 2 -m benchmark

# Each dependency that we name is at its lower bound, as far as the others allow.
test-oldest:
	$(PYTHON) -m venv $(VENV)/oldest
	$(OLDEST)/python -m pip install --quiet uv
	$(OLDEST)/uv pip compile pyproject.toml --quiet --extra dask --extra encoders \
		--resolution lowest-direct --upgrade --output-file $(VENV)/oldest.txt
	$(OLDEST)/uv pip install --quiet --python $(OLDEST)/python --constraint $(VENV)/oldest.txt \
		--editable ".[dev]"
	$(OLDEST)/python -m pytest --numprocesses 2 --dist loadgroup

# Label Studio pins other versions of our dependencies, so it gets an environment of its own.
test-label-studio: $(VENV)/.installed-dev
	$(PYTHON) -m venv $(VENV)/label-studio
	$(VENV)/label-studio/bin/python -m pip install --quiet label-studio
	LABEL_STUDIO=$(VENV)/label-studio/bin/label-studio \
		$(BIN)/python -m pytest tests/tasks/expert/test_label_studio.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p crowdgain

docs: $(VENV)/.installed-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

# make benchmark DATA=path/to/sets; docs/benchmarks.md describes the folder.
benchmark: $(VENV)/.installed-benchmarks test-benchmarks
	$(BIN)/python benchmarks/quality.py $(DATA) --csv $(VENV)/quality.csv
	$(BIN)/python benchmarks/plot.py $(VENV)/quality.csv docs/pictures/gains.png
	$(BIN)/python benchmarks/simulated.py --jobs 160

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@ $(VENV)/.installed
