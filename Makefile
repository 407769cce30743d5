PYTHON ?= python3
BIN := .venv/bin
PACKAGES := engine config connectors daemon
# OpenBLAS's idle threads spin, and would take a core from the other workers.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest

# pip compiles nothing, which is quicker than compiling everything. Python then keeps what it compiles on first use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test kernels lint docs clean

demo: .venv/demo.stamp
	$(BIN)/episcan demo

# The lint, and every test that is not marked `slow`: see tests/conftest.py.
quick: lint
	$(PYTEST) --numprocesses 2 --dist worksteal -m 'not slow'

# Two workers for each of two cores, as the tests of the service spend much of their time waiting.
test: .venv/test.stamp
	$(MAKE) --jobs 2 lint kernels
	$(PYTEST) --numprocesses 4 --dist loadfile --no-loadscope-reorder

kernels: .venv/test.stamp
	$(BIN)/python -m tests.compile

lint: .venv/test.stamp build/typing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p episcan
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache

docs: .venv/test.stamp
	$(BIN)/python docs/generate.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[$*]'
	touch $@

# The four folders install under one name. Static checkers see that layout through these links.
build/typing:
	mkdir -p $@/episcan
	for package in $(PACKAGES); do ln -s ../../../$$package $@/episcan/$$package; done

clean:
	find engine -name '*.nb[ic]' -delete
	rm -rf .venv build dist *.egg-info
