PYTHON ?= python3
MODE ?= quick
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet

# Every start of locmip is several times slower without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint benchmarks clean

demo: .venv/.base
	mkdir -p out
	$(BIN)/locmip solve instances/ioannina --out out/ioannina.png --out out/ioannina.html

test: .venv/.dev
	$(BIN)/pytest -n auto -q

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/.benchmarks
	$(BIN)/python -m benchmarks $(MODE)

# numba renews a cached kernel when its own file changes, but not when a kernel that it calls does.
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
	$(INSTALL) --no-compile -e '.[cluster,geo,spreadsheets]' --group dev
	touch $@ .venv/.base

.venv/.benchmarks: .venv/.base
	$(INSTALL) --group benchmarks
	touch $@
