PYTHON ?= python3

.PHONY: demo test lint bench

demo: .venv/installed
	.venv/bin/pumpmon demo

test: .venv-dev/installed
	.venv-dev/bin/python -m compileall -q pumpmon
	.venv-dev/bin/pytest -n 4 --dist worksteal

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks $(ONLY)

.venv/installed: EXTRA =
.venv-dev/installed: EXTRA = [dev]
.venv-bench/installed: EXTRA = [bench]

%/installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet --disable-pip-version-check --editable ".$(EXTRA)"
	touch $@
