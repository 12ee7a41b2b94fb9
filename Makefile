PYTHON ?= python3
BIN := .venv/bin
FOLDERS := bms cli common estimation launch msgs nodes offline runtime sim storage

.PHONY: demo test test-peers peers lint types bench clean

demo: .venv/.core
	$(BIN)/cellgraph launch demo

test: lint types
	$(BIN)/pytest -q -n 2 --dist loadfile

test-peers: .venv/.test peers
	tests/peers/loopback $(BIN)/pytest -q --timeout 1200 tests/peers

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy wants the package as it is installed: one folder, made here of links.
types: .venv/.test
	mkdir -p build/mypy/cellgraph
	ln -sf $(CURDIR)/api/*.py $(addprefix $(CURDIR)/,$(FOLDERS)) build/mypy/cellgraph/
	cd build/mypy && $(CURDIR)/$(BIN)/mypy --config-file $(CURDIR)/pyproject.toml -p cellgraph

bench: .venv/.test
	$(BIN)/python benchmarks/speed.py

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[test]'
	touch $@

include tests/peers/peers.mk
