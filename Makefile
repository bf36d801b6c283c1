# Each target sets up what it needs in $(VENV). Needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS := remote,stac,hpc

.PHONY: demo test test-services test-lowest test-pip lint accuracy docs clean

demo: $(VENV)/installed
	"$(BIN)/nlxr" demo

test: $(VENV)/installed-for-tests
	"$(BIN)/pytest" -n 2 --dist loadfile

# Installs Slurm with apt-get and SeaweedFS with micromamba. The tests start and stop both.
test-services: $(VENV)/installed-for-tests
	.ci/install-services "$(VENV)/services"
	PATH="$(abspath $(VENV))/services/bin:$$PATH" "$(BIN)/pytest" tests/services

# A quick subset, with each library at the lowest version that pyproject.toml allows.
test-lowest: $(VENV)/installed-for-tests
	"$(BIN)/uv" venv --quiet --clear --python "$(BIN)/python" "$(VENV)/lowest"
	"$(BIN)/uv" pip compile --quiet --python "$(BIN)/python" --resolution lowest-direct --no-deps \
		--extra $(EXTRAS) pyproject.toml > "$(VENV)/lowest/versions.txt"
	"$(BIN)/uv" pip install --quiet --python "$(VENV)/lowest" -r "$(VENV)/lowest/versions.txt" \
		--editable . hypothesis 'moto[server]' netCDF4 pytest tifffile trustme
	NUMBA_CACHE_DIR="$(abspath $(VENV))/lowest/kernels" \
		"$(VENV)/lowest/bin/pytest" -q @.ci/lowest-tests.txt

# Users install with pip, which may choose other versions than uv does.
test-pip: $(VENV)/installed-for-tests
	"$(BIN)/python" -m venv --clear "$(VENV)/pip"
	"$(BIN)/uv" build --quiet --wheel --python "$(BIN)/python" --out-dir "$(VENV)/pip"
	"$(VENV)/pip/bin/pip" install --quiet --disable-pip-version-check --no-compile \
		"$$(echo "$(VENV)"/pip/*.whl)[$(EXTRAS)]"
	"$(BIN)/uv" pip install --quiet --python "$(VENV)/pip" hypothesis pytest trustme
	"$(VENV)/pip/bin/pip" check
	"$(VENV)/pip/bin/python" -I -c 'import dask_jobqueue, nlxr.cli, odc.stac'
	"$(VENV)/pip/bin/pytest" -q tests/io/test_credentials.py -k 'settings_for_s3 or one_mapping'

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
