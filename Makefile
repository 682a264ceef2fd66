PYTHON ?= python3
BIN := .venv/bin
# The tests start Python many times, and it would compile the whole package each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-libraries test-lowest test-windows lint docs reference pictures benchmark

demo: .venv/.installed
	$(BIN)/microsim run scenarios/hcc_treatment.yaml --engine simpy --jobs -1 --out outputs

test: .venv/.installed-dev
	$(BIN)/pytest -q -n auto -m "not slow"

test-slow: .venv/.installed-dev
	$(BIN)/pytest -q -n auto -m slow

# lifelines holds pandas below version 3, so it gets an environment of its own.
test-libraries:
	$(PYTHON) -m venv build/libraries
	build/libraries/bin/python -m pip install --quiet --editable . pytest hypothesis lifelines scikit-survival
	build/libraries/bin/pytest -q -m "not slow" tests/python

# Unlike pip, uv can choose the lowest version that each requirement allows.
test-lowest:
	$(PYTHON) -m venv build/lowest
	build/lowest/bin/python -m pip install --quiet uv
	UV_SYSTEM_CERTS=true build/lowest/bin/uv pip install --quiet --python build/lowest/bin/python \
		--resolution lowest-direct --requirements pyproject.toml --extra dev --editable .
	build/lowest/bin/pytest -q -n auto -m "not slow"

test-windows:
	.ci/windows-python --install
	.ci/windows-python -m pytest -q -n auto -m "not slow"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/site . site

reference: .venv/.installed-docs
	$(BIN)/python docs/tools/reference.py

pictures: .venv/.installed-docs
	$(BIN)/python docs/tools/redraw.py

benchmark: .venv/.installed
	$(BIN)/python benchmarks/engines.py
	$(BIN)/python benchmarks/compiled_engine.py handwritten start simpy
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/sobol.py headline --budget 10

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed

.venv/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/.installed
