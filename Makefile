PYTHON ?= python3
MODE ?= quick
DRAWS ?= 5000
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet

# Every start of locmip is several times slower without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: app demo test soak lint benchmarks clean

app: .venv/.base
	$(BIN)/locmip app

demo: .venv/.base
	mkdir -p out
	$(BIN)/locmip solve instances/ioannina --out out/ioannina.png --out out/ioannina.html

test: .venv/.dev
	$(BIN)/pytest -n auto -q

soak: .venv/.dev
	LOCMIP_DRAWS=$(DRAWS) $(BIN)/pytest -n auto -q tests/test_soak.py tests/solving/test_rows.py tests/models/test_milp_run.py \
		tests/choosing/test_enumeration.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/.benchmarks
	$(BIN)/python -m benchmarks $(MODE)

# Drops the compiled kernels, to free their space or to time a first run.
clean:
	find src -name '*.nb[ic]' -delete

# Installing a dependency group takes pip 25.1.
.venv/.created:
	$(PYTHON) -m venv .venv
	$(INSTALL) 'pip>=25.1'
	touch $@

.venv/.base: .venv/.created pyproject.toml
	$(INSTALL) -e .
	touch $@

.venv/.dev: .venv/.created pyproject.toml
	$(INSTALL) --no-compile -e '.[cluster,geo,places,roads,spreadsheets]' --group dev
	touch $@ .venv/.base

.venv/.benchmarks: .venv/.base
	$(INSTALL) --group benchmarks
	touch $@
