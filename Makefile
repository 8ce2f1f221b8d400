PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: install demo test lint bench

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[bacnet,energyplus,dev]"
	touch $@

# Each demo gets a new folder, because results are never overwritten unasked.
demo: $(INSTALLED)
	out=results; n=1; while [ -e $$out ]; do n=$$((n + 1)); out=results-$$n; done; \
	$(BIN)/mpirun -n 4 $(BIN)/dmpc run office --algorithm pdas --network per-value \
		--delay 0.03 --out $$out

test: $(INSTALLED)
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python benchmarks/correctness.py
	$(BIN)/python benchmarks/runtime.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/traffic.py
	$(BIN)/python benchmarks/solvers.py
	$(BIN)/python benchmarks/freeway.py
	$(BIN)/python benchmarks/air_system.py
	$(BIN)/python benchmarks/linear.py
	$(BIN)/python benchmarks/emulation.py
	$(BIN)/python benchmarks/energyplus.py
	$(BIN)/python benchmarks/files.py
