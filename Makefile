PYTHON ?= python3
VENV ?= .venv
ARGS ?=

.PHONY: run test quick lint docs oldest

run: $(VENV)/.installed
	$(VENV)/bin/python -m cacc.fit $(ARGS)

test: $(VENV)/.installed-dev
	$(VENV)/bin/python -m pytest -n 2 --dist loadfile $(ARGS)

quick: $(VENV)/.installed-dev
	$(VENV)/bin/python -m pytest -n 2 --dist loadfile --quick -rfE $(ARGS)

# The service alone, on the oldest onnxruntime that it names. Some tests use it where it is there.
OLDEST_PYTHON ?= $(PYTHON)
oldest:
	$(OLDEST_PYTHON) -m venv --clear $(VENV)/oldest
	$(VENV)/oldest/bin/python -m pip install --quiet ./serve 'onnxruntime==1.16.*' 'numpy<2'

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

docs: $(VENV)/.installed-dev
	$(VENV)/bin/mkdocs build

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
