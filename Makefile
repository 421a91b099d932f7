# Not the python3 of an active environment, which may be .venv itself and have no pip.
PYTHON ?= $(shell python3 -c 'import sys; print(sys._base_executable)')
BIN := .venv/bin
# The system's pip fills a bare environment seconds sooner than a new copy of pip could be set up.
PIP := $(shell $(PYTHON) -m pip --help 2>/dev/null | grep -q -e '--python ' \
	&& echo '$(PYTHON) -m pip --python $(BIN)/python' \
	|| echo '$(BIN)/python -m pip')
INSTALL := $(PIP) install --quiet --disable-pip-version-check --no-compile -c constraints.txt
# Nothing is compiled as it is installed, so without this every process would compile it anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-long lint bench docs lock

demo: .venv/demo.done
	@exec $(BIN)/gridring demo

install: .venv/dev.done

# The tests that hold real processes to real times run alone.
test: .venv/dev.done tests/support/charger/node_modules
	$(BIN)/pytest --numprocesses logical --dist worksteal -m 'not timed and not long'
	$(BIN)/pytest -m 'timed and not long'

test-long: .venv/dev.done tests/support/charger/node_modules
	$(BIN)/pytest --numprocesses logical --dist worksteal -m 'long and not timed'
	$(BIN)/pytest --numprocesses 4 -m 'long and timed and light'
	$(BIN)/pytest -m 'long and timed and not light'

lint: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev.done .venv/emhass/done
	@$(INSTALL) mango-agents 'simses==1.3.*'
	$(BIN)/python -m benchmarks $(ONLY)

# EMHASS pins other versions of numpy and pandas, so it has an environment of its own.
.venv/emhass/done: | $(BIN)/python
	@$(PYTHON) -m venv $(@D) && $(@D)/bin/pip install --quiet 'emhass==0.18.*' && touch $@

docs: .venv/dev.done
	$(BIN)/python -m tests.support.reference

lock: .venv/dev.done
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate --output-file constraints.txt pyproject.toml

# An OCPP client that shares no code with ours. Without npm, its tests skip.
tests/support/charger/node_modules: tests/support/charger/package.json
	@! command -v npm >/dev/null || { cd $(@D) && npm install --silent --no-package-lock && touch $(@F); }

$(BIN)/python:
	@$(PYTHON) -m venv $(if $(findstring --python,$(PIP)),--without-pip) .venv

# For a quick first start: no solver or load flow, and the two halves side by side.
.venv/demo.done: INSTALL += --no-warn-conflicts
.venv/demo.done: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv"
	@$(INSTALL) chardet click jinja2 msgpack msgspec plotly pymodbus pysunspec2 pyzmq rainflow rich tzdata & \
		$(INSTALL) --no-deps --editable . && $(INSTALL) aiohttp numpy prometheus-client && wait $$!
	@touch $@

.venv/dev.done: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, with the development tools"
	@$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/demo.done
