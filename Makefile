# Needs only Python 3.11 or newer. Each target installs what it needs into .venv.
#   make demo SECONDS=20     make demo ARGS="--array square"     make test ARGS="-k rinex"

NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for python in python3 python3.11 python3.12 python3.13 python3.14 python; do \
	if $$python $(NEW_ENOUGH) 2>/dev/null; then echo $$python; break; fi; done)
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# A Python newer than the pinned versions has no wheels of them, and then gets the newest.
install = @echo "Installing $(1) into $(VENV); this takes a minute or two"; \
	$(PIP) --only-binary numba,llvmlite,numpy --constraint constraints.txt --editable '$(1)' \
	|| { echo "Trying again without constraints.txt"; $(PIP) --prefer-binary --editable '$(1)'; }

.PHONY: help demo test kernels signatures lowest lint clean

help:
	@echo "make demo    simulated receivers, the daemon and the live status; SECONDS=20 ends it by itself"
	@echo "make test    the tests; ARGS goes to pytest"
	@echo "make lint    style, types and layers"
	@echo "make lowest  the tests on the lowest versions that pyproject.toml allows, in $(VENV)/lowest"
	@echo "make clean   remove $(VENV)"

demo: $(VENV)/.installed
	@$(BIN)/attitude demo $(if $(SECONDS),--seconds $(SECONDS)) $(ARGS)

# Many tests wait on real time, so more processes than cores pay.
test: kernels
	$(BIN)/pytest --numprocesses 6 --dist worksteal $(ARGS)

kernels: $(VENV)/.installed-test
	@$(BIN)/python -m tests.compile

signatures: kernels
	$(BIN)/python -m tests.kernels.signatures > $(VENV)/solver.json
	mv $(VENV)/solver.json attitude_daemon/kernels/solver.json

# Each lower bound becomes a pin. What those packages need in turn is the newest, as a user would get it.
LOWEST := $(VENV)/lowest
lowest: $(VENV)/.made
	"$(PYTHON)" -m venv $(LOWEST)
	grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --prefer-binary --constraint $(LOWEST)/pins.txt --editable '.[test]'
	$(LOWEST)/bin/python -m tests.compile
	$(LOWEST)/bin/pytest --numprocesses 6 --dist worksteal $(ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	if [ -f $(VENV)/.made ]; then rm -r $(VENV); fi

$(VENV)/.made:
	@"$(PYTHON)" $(NEW_ENOUGH) 2>/dev/null || { echo "Python 3.11 or newer is needed: name one with PYTHON=" >&2; exit 1; }
	@"$(PYTHON)" -m venv $(VENV)
	@touch $@

$(VENV)/.installed: pyproject.toml constraints.txt $(VENV)/.made
	$(call install,.)
	@touch $@

$(VENV)/.installed-test: pyproject.toml constraints.txt $(VENV)/.made
	$(call install,.[test])
	@touch $@ $(VENV)/.installed

LINT_EXTRAS := .[test,lint]
$(VENV)/.installed-lint: pyproject.toml constraints.txt $(VENV)/.made
	$(call install,$(LINT_EXTRAS))
	@touch $@ $(VENV)/.installed $(VENV)/.installed-test
