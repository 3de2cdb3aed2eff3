# Every target sets up what it needs in .venv. To choose the interpreter: make PYTHON=/path/to/python
BIN := .venv/bin
READY := .venv/ready
PARALLEL := --numprocesses 2 --dist loadfile
# The environments at the two ends of the versions that pyproject.toml declares.
LOWEST := .venv/lowest
NEWEST := .venv/newest
NEWEST_PYTHON := python3.14
SHARED := ../shared/data
export DENO_NO_UPDATE_CHECK := 1
export MMODELS_STUDIES ?= $(SHARED)
export MMODELS_DATA ?= $(abspath $(wildcard $(SHARED)/originals))

.PHONY: demo test test-slow test-lowest test-newest env-lowest env-newest lint docs pictures dist validate calibrate benchmark notebooks first-notebook install-check constraints clean

demo: $(READY)
	$(BIN)/mmodels demo --out out/demo

test: $(READY)
	$(BIN)/pytest $(PARALLEL) -m 'not slow'

test-slow: $(READY)
	$(BIN)/pytest $(PARALLEL) -m slow

test-lowest: env-lowest
	$(LOWEST)/bin/pytest $(PARALLEL)

test-newest: env-newest
	$(NEWEST)/bin/pytest $(PARALLEL)

# Each is made afresh, since pip would keep a version that an earlier run chose.
env-lowest:
	python="$$(PYTHON='$(PYTHON)' scripts/find-python)" && "$$python" -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python scripts/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --only-binary :all: --constraint $(LOWEST)/constraints.txt --editable '.[dev,numpyro]'

env-newest:
	python="$$(PYTHON='$(or $(PYTHON),$(NEWEST_PYTHON))' scripts/find-python)" && "$$python" -m venv --clear $(NEWEST)
	$(NEWEST)/bin/pip install --quiet --only-binary :all: --editable '.[dev,numpyro]'

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/deno lint
	$(BIN)/deno fmt --check

docs: .venv/ready-docs
	$(BIN)/python scripts/build_docs.py out/docs

pictures: $(READY)
	$(BIN)/python scripts/draw_pictures.py docs/pictures
	$(BIN)/python scripts/photograph_report.py docs/pictures/report.png

dist: .venv/ready-release
	rm -rf dist
	$(BIN)/python -m build --outdir dist .
	$(BIN)/twine check --strict dist/*
	$(BIN)/python scripts/check_dist.py dist

validate: $(READY)
	$(BIN)/python -m validation

calibrate: $(READY)
	$(BIN)/python -m validation.calibration
	$(BIN)/python -m validation.summaries
	$(BIN)/python -m validation.null_study
	$(BIN)/python -m validation.answers

benchmark: $(READY)
	$(BIN)/python -m benchmarks $(SHARED) $(PARTS)

notebooks: $(READY)
	$(BIN)/jupyter-execute --output='../out/{notebook_name}' $(shell mkdir -p out) notebooks/*.ipynb

first-notebook: $(READY)
	$(BIN)/jupyter-execute notebooks/1-*.ipynb

install-check: dist
	scripts/check-install $(BIN)/python

constraints: .venv/ready-docs .venv/ready-release
	$(BIN)/pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf .venv out dist

$(READY): pyproject.toml constraints.txt
	@test -x $(BIN)/pip || { python="$$(PYTHON='$(PYTHON)' scripts/find-python)" && "$$python" -m venv .venv; }
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

# An extra is installed when a target first needs it, which keeps `make demo` quick.
.venv/ready-%: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@
