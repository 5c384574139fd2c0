PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long test-outside lint bench-setup wheels licences clean

demo: .venv/installed
	$(BIN)/batchpace demo $(ARGS)

# The kernels are compiled first and side by side, or each test process would compile all of them.
test: .venv/installed
	@printf '%s\n' scheduling.solve lots.solve estimation.estimator | \
		xargs -P 3 -I MODULE $(BIN)/python -c 'from batchpace.MODULE import warm_up; warm_up()'
	$(BIN)/pytest -n 3 --dist worksteal -m 'not peers and not tools and not long' $(ARGS)

test-long: .venv/installed
	$(BIN)/pytest -n 2 --dist worksteal -m long $(ARGS)

test-outside: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile -m 'peers or tools' $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench-setup: .venv/installed
	$(BIN)/pip install --quiet -c constraints.txt -e '.[bench]'

# All that a machine with no internet needs, if it has this one's kind of system and version of Python.
wheels:
	rm -rf wheels .venv-wheels
	$(PYTHON) -m venv .venv-wheels
	.venv-wheels/bin/pip wheel --quiet -c constraints.txt --wheel-dir wheels '.[all]'
	.venv-wheels/bin/pip install --quiet --no-index --find-links wheels 'batchpace[all]'
	cd wheels && sha256sum *.whl >SHA256SUMS
	cp docs/reference/dependencies.md SECURITY.md deploy/systemd/batchpace@.service wheels/

licences: wheels .venv/installed
	sed -i '/^|/,$$d' docs/reference/dependencies.md
	$(BIN)/pip-licenses --python .venv-wheels/bin/python --ignore-packages batchpace --format markdown \
		>>docs/reference/dependencies.md
	cp docs/reference/dependencies.md wheels/

clean:
	rm -rf .venv .venv-wheels wheels

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Batchpace needs Python 3.11 or later. Name one with PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	$(BIN)/python -m compileall -q agent adapters plant_sim
	touch $@
