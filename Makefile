# Every target sets up what it needs in .venv. Only Python 3.11+ and make are assumed.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
# With this set, each of a hundred processes would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

PAPER := $(wildcard nbs/07_paper/*.ipynb nbs/02_method/*_noise_level.ipynb nbs/03_theory/*_rates.ipynb nbs/06_tuning/*_sample_size.ipynb)
BOOK := $(filter-out $(PAPER) nbs/10_benchmarks/%,$(wildcard nbs/*.ipynb nbs/*/*.ipynb nbs/*/*/*.ipynb))
# The flag --coalesce-streams would join the printed lines before the cells have run.
JOINED := --Exporter.preprocessors=nbconvert.preprocessors.CoalesceStreamsPreprocessor
EXECUTE := TQDM_DISABLE=1 "$(BIN)/jupyter" nbconvert --to notebook --execute --inplace $(JOINED) \
	--ExecutePreprocessor.store_widget_state=False
CLEAN := "$(BIN)/nbdev_clean"

.PHONY: demo test quick lint solver lab export docs notebooks paper accuracy bench

demo: .venv/has-core
	"$(BIN)/cplit" demo

# Two tests run at a time, so further threads would only spin.
test: .venv/has-dev
	$(MAKE) --no-print-directory -j 2 lint solver
	OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" -n 2 --dist worksteal

# For use while working. The slow tests install the package, start processes or fit many samples.
quick: cplit/__init__.py .venv/has-dev
	$(MAKE) --no-print-directory -j 2 lint solver
	OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" -n 2 --dist worksteal -q tests -m "not slow"

lint: .venv/has-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

# Compiled once for all the tests, and before any output is stored. Uneven dates have a kernel of their own.
solver: .venv/has-dev
	"$(BIN)/python" -c "import cplit, numpy as np, pandas as pd; i = np.arange(40); \
		cplit.change_test(None, pd.Series(i % 7, pd.to_datetime(i**2, unit='D')))"

lab: .venv/has-lab
	"$(BIN)/jupyter" lab nbs

# From scratch, so that a renamed notebook leaves no module behind.
export: .venv/has-dev
	rm -rf cplit
	"$(BIN)/nbdev_export"
	cp -R nbs/package_files/. cplit/
	"$(BIN)/python" docs/readme.py

# An export costs a new compilation, so `quick` makes one only after a notebook has changed.
cplit/__init__.py: $(wildcard nbs/*.ipynb nbs/*/*.ipynb nbs/*/*/*.ipynb)
	$(MAKE) --no-print-directory export

docs: .venv/has-dev
	"$(BIN)/python" docs/build.py _docs

# These four refresh the outputs stored in the notebooks.
notebooks: solver
	$(EXECUTE) $(BOOK)
	$(CLEAN)

paper: solver
	CPLIT_FULL=1 $(EXECUTE) $(PAPER)
	$(CLEAN)

accuracy: .venv/has-bench solver
	CPLIT_FULL=1 $(EXECUTE) nbs/10_benchmarks/0[1345689]_*.ipynb
	$(CLEAN)

bench: solver
	CPLIT_FULL=1 $(EXECUTE) nbs/10_benchmarks/02_speed.ipynb nbs/10_benchmarks/07_tables.ipynb
	$(CLEAN)

EXTRAS_dev := [dev,dask,docs,spss]
EXTRAS_lab := [dev,dask,docs,spss,lab]
EXTRAS_bench := [dev,dask,docs,spss,bench]

INSTALL = install --quiet --editable ".$(EXTRAS_$*)"

# uv is several times faster than pip, but does not read pip's settings, such as a private index.
.venv/has-%: settings.ini setup.py
	test -x "$(BIN)/python" || $(PYTHON) -m venv .venv
	"$(BIN)/pip" install --quiet uv && "$(BIN)/uv" pip $(INSTALL) --python "$(BIN)/python" || "$(BIN)/pip" $(INSTALL)
	touch $@
