PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL_VENV ?= /opt/backlight
INSTALL_LINK ?= /usr/local/bin/backlight

.PHONY: demo deb install test lint unit test-kernel test-module test-arm test-deb test-install test-home-assistant bench soak pictures clean

demo: $(VENV)/.installed
	@$(BIN)/backlight demo

deb:
	@debian/build

# Unless PYTHON is given, the script chooses one that the service can see.
install:
	@sh backlight/install/venv.sh '$(INSTALL_VENV)' '$(INSTALL_LINK)' $(if $(filter file,$(origin PYTHON)),,'$(PYTHON)')

test: lint unit

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo --no-cache
	$(BIN)/mypy

# One worker more than there are cores, because some tests only wait.
unit: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n $$(($$(nproc) + 1)) --dist worksteal

test-kernel: $(VENV)/.installed-dev
	$(BIN)/python -m tests.vm test

test-module: $(VENV)/.installed-dev
	$(BIN)/pytest -q tests/module

test-arm:
	tests/arm/test $(ARM)

test-deb: deb $(VENV)/.installed-dev
	$(BIN)/pytest -q tests/deb/test_contents.py tests/deb/test_dkms.py
	tests/deb/test $(ARM)

test-install: $(VENV)/.installed-dev
	$(BIN)/pytest -v tests/install $(INSTALL_TESTS)

test-home-assistant:
	tests/home_assistant/test $(HOME_ASSISTANT)

bench: $(VENV)/.installed-dev
	$(BIN)/python -m tests.bench

soak: $(VENV)/.installed-dev
	$(BIN)/python -m tests.soak $(SOAK)

pictures: $(VENV)/.installed
	$(BIN)/python docs/pictures/draw.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --disable-pip-version-check -e .
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -q --disable-pip-version-check -e '.[dev]'
	@touch $@

clean:
	rm -rf .venv* .cache .hypothesis .mypy_cache .pytest_cache .ruff_cache build dist *.egg-info
