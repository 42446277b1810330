# Needs Python 3.11 or later. Name another interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test install lint benchmarks pictures

demo: $(VENV)/installed-base
	$(BIN)/python -m studies --out results/demo --overwrite

# The first command compiles the kernels once, and not in both test processes.
test: $(VENV)/installed-test
	$(BIN)/python -c "import studies.execution.warm_up as w; w.compile_kernels(refine=True)"
	$(BIN)/python -m pytest -n 2 --dist loadfile

install: $(VENV)/installed-base

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/installed-benchmarks
	$(BIN)/python -m benchmarks

pictures: demo
	$(BIN)/python -m tracker simulate --images --size 1024 --out results/pictures/frames
	$(BIN)/python -m tracker run results/pictures/frames --out results/pictures/run --overwrite
	$(BIN)/python -m reports results/pictures/run
	cp results/pictures/run/run_figures/tracks.png docs/pictures/tracks.png
	cp results/demo/figures/principal_importances.png docs/pictures/importances.png

$(VENV)/pyvenv.cfg:
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'comatrack needs Python 3.11 or later: make PYTHON=...')"
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/installed-%: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".$(if $(filter base,$*),,[$*])"
	touch $@
