# Every target creates the environment it needs. `make help` lists them.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet --disable-pip-version-check
JOBS ?= auto
RUN ?= papermill_runs/tail.yaml

READY := $(VENV)/.ready
# One BLAS thread per test process; --dist loadfile keeps a notebook's cells in one kernel, in order.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n $(JOBS) --dist loadfile
NBVAL := --nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg --nbval-cell-timeout 600

.DEFAULT_GOAL := help
.PHONY: help install report test test-slow test-lowest lint lab notebook notebooks docs book pictures bench \
	coverage-study generated-study coverage-peer market-band reliability small-budgets

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  %-16s%s\n", $$1, $$2}' $(MAKEFILE_LIST)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(READY): | $(BIN)/python
	$(INSTALL) -e ".[dev]"
	@touch $@

$(READY)-%: | $(READY)
	$(INSTALL) -e ".[$*]"
	@touch $@

install: ## Create the environment, or update it after pyproject.toml changes
	@rm -f $(READY) $(READY)-*
	@$(MAKE) --no-print-directory $(READY)

report: $(READY) ## Write the hedging report, or that of RUN=papermill_runs/NAME.yaml
	$(BIN)/rarekit report "$(RUN)"

test: $(READY) ## Tests, doctests, the examples in the docs, and the lessons under strict nbval
	$(PYTEST) $(NBVAL) tests rarekit $(wildcard notebooks/*.ipynb) $(ARGS)

test-slow: $(READY) ## The long checks that `make test` leaves out, and the replications at full size
	$(PYTEST) -m slow tests $(ARGS)
	$(PYTEST) $(NBVAL) $(wildcard notebooks/replications/*.ipynb)

test-lowest: ## The tests, in a separate environment with each dependency at its lower bound
	$(PYTHON) -m venv --clear build/lowest
	build/lowest/bin/python -m pip install --quiet --disable-pip-version-check uv
	build/lowest/bin/uv pip install --quiet --python build/lowest/bin/python \
		--resolution lowest-direct -e . -r pyproject.toml --extra dev --extra dask
	@touch build/lowest/.ready
	@$(MAKE) --no-print-directory test VENV=build/lowest

lint: $(READY) ## Ruff on all code and notebooks, mypy on the package, and the order of its imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lab: $(READY)-lab ## Open the course's index in JupyterLab
	$(BIN)/jupyter lab --config=tools/lab/config.py $(ARGS)

notebook: $(READY) ## Execute notebooks/NB.py and store it as NB.ipynb, e.g. NB=03_splitting
	@test -n "$(NB)" || { echo "Name a notebook: make notebook NB=03_splitting" >&2; exit 2; }
	$(BIN)/python -m tools.notebooks $(NB) $(ARGS)

notebooks: $(READY) ## Execute and store every notebook
	$(BIN)/python -m tools.notebooks

docs: $(READY)-docs ## Build the site, with the course and the manual, in build/docs
	$(BIN)/python -m tools.site build/docs

book: $(READY)-docs ## The same site, in build/book
	$(BIN)/python -m tools.site build/book

pictures: $(READY)-docs ## Redraw docs/images, for the README and the gallery; needs Chromium
	$(BIN)/python -m tools.pictures $(ARGS)

bench: $(READY)-bench ## Speed beside the peers
	$(BIN)/python -m benchmarks $(ARGS)

coverage-study: $(READY) ## How often the 95% intervals hold the true answer
	$(BIN)/python -m studies.coverage $(ARGS)

generated-study: $(READY) ## The same count on 500 random problems, and with small budgets
	$(BIN)/python -m studies.generated $(ARGS)

coverage-peer: $(READY)-bench ## The same count for OpenTURNS, on the problems that it can take
	$(BIN)/python -m benchmarks.peer_coverage $(ARGS)

market-band: $(READY) ## How often the market forecast's band holds the true VaR and ES
	$(BIN)/python -m studies.market_band $(ARGS)

reliability: $(READY) ## Default settings on the reliability problems in FILE=problems.json
	$(BIN)/python -m studies.reliability $(FILE) $(ARGS)

small-budgets: $(READY)-bench ## Those problems with 200 to 5,000 evaluations, beside OpenTURNS
	$(BIN)/python -m benchmarks.small_budgets $(FILE) $(ARGS)
