# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint simulations replicate bench bench-learners extension site figures

demo: $(VENV)/.examples
	$(BIN)/causaldsl example nhefs build/demo --force > /dev/null
	$(BIN)/causaldsl run specs/nhefs.cdsl --data build/demo/nhefs.csv --report build/demo/nhefs.html --force --brief
	@echo
	@echo "The plan is specs/nhefs.cdsl. The whole report, with its methods and plots, is build/demo/nhefs.html"

test: $(VENV)/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

simulations: $(VENV)/.dev
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.crossings
	$(BIN)/python -m benchmarks.imputation
	$(BIN)/python -m pytest -q -s -m slow

replicate: $(VENV)/.dev
	$(BIN)/python -m benchmarks.replicate --jobs 0

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.harms
	$(BIN)/python -m benchmarks.imputation --speed

bench-learners: $(VENV)/.dev
	$(BIN)/python -m benchmarks.learners

site: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet "mkdocs~=1.6" "mkdocs-material~=9.6"
	$(BIN)/mkdocs build --quiet
	@echo "The manual is in build/site/index.html"

figures: $(VENV)/.dev
	$(BIN)/python docs/make_figures.py

extension:
	cd editors/vscode && npm install --no-audit --no-fund && npm run package

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.examples: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[examples]"
	touch $@

# lifelines, which holds an example's table, asks for an older pandas than it needs, so it comes without requirements.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m pip install --quiet ./plugins/causaldsl-lightgbm
	$(BIN)/python -m pip install --quiet --no-deps lifelines
	touch $@

# What lifelines needs to fit a model.
$(VENV)/.bench: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet autograd-gamma formulaic
	touch $@
