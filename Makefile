# Each target sets up what it needs in $(VENV). Needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint accuracy docs clean

demo: $(VENV)/installed
	"$(BIN)/nlxr" demo

test: $(VENV)/installed-for-tests
	"$(BIN)/pytest" -n 2 --dist loadfile

lint: $(VENV)/installed-for-tests
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

accuracy: $(VENV)/installed
	"$(BIN)/python" benchmarks/accuracy.py --simulated
	"$(BIN)/python" benchmarks/stacks.py floors

# ONLY=first-scene runs just that tutorial again.
docs: $(VENV)/installed-for-docs
	"$(BIN)/python" docs/tools/tutorial_runs.py $(ONLY)
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --fresh-env -d build/doctrees docs build/site
	@echo "The manual is in build/site/index.html."

clean:
	rm -rf "$(VENV)" build nlxr-demo

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nlxr needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Making a Python environment in $(VENV)."
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing nlxr and its libraries. This is done once, and takes a minute or two."
	"$(BIN)/pip" install --disable-pip-version-check --editable .
	touch "$@"

# The extras are large, and uv resolves them many times faster than pip.
$(VENV)/installed-for-tests $(VENV)/installed-for-docs: pyproject.toml | $(BIN)/pip
	@echo "Installing nlxr with its $(EXTRA) extra. This is done once, and takes about a minute."
	"$(BIN)/pip" install --quiet --disable-pip-version-check uv
	"$(BIN)/uv" pip install --quiet --compile-bytecode --python "$(BIN)/python" --editable '.[$(EXTRA)]'
	touch "$@" "$(VENV)/installed"
$(VENV)/installed-for-tests: EXTRA = test
$(VENV)/installed-for-docs: EXTRA = docs
