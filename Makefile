# Each target makes its own environment. PYTHON chooses the interpreter, VENV the folder.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
PYTEST = -m pytest -n $(WORKERS) --dist loadfile
LOWEST = .venv-lowest
CUDA = .venv-cuda

# Compiling makes millions of small allocations, which these settings of glibc speed up.
test test-slow test-all test-lowest docs gpu-check: export GLIBC_TUNABLES ?= \
	glibc.malloc.tcache_count=20000:glibc.malloc.hugetlb=1:glibc.malloc.top_pad=67108864

.PHONY: demo test test-slow test-all test-lowest lint docs gpu-check

demo: $(VENV)/.installed
	$(VENV)/bin/ggmsel demo --out out/demo --overwrite

test: $(VENV)/.installed-test
	$(VENV)/bin/python $(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-test
	$(VENV)/bin/python $(PYTEST) -m slow

test-all: $(VENV)/.installed-test
	$(VENV)/bin/python $(PYTEST)

# The tests that lean most on other libraries, each held at its lower bound in pyproject.toml.
test-lowest: $(LOWEST)/.pinned
	$(LOWEST)/bin/python $(PYTEST) -m "not slow" tests/tables tests/plot/test_plots.py \
		tests/cli/test_check.py tests/counts/test_reading.py tests/storage/test_archive.py \
		tests/storage/test_format3.py tests/sampling/test_machine.py tests/test_release.py \
		tests/test_sklearn.py

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

docs: $(VENV)/.docs
	$(VENV)/bin/sphinx-build --fail-on-warning --quiet docs build/manual
	@echo "Open build/manual/index.html"

# Compiles for an H100, which needs JAX's CUDA plugin but no GPU.
gpu-check: $(CUDA)/.plugin
	JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 $(CUDA)/bin/python -m benchmarks.gpu_check

$(addsuffix /bin/python,$(VENV) $(LOWEST) $(CUDA)): %/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ggmsel needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $*

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.docs: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable ".[docs]"
	touch $@

$(LOWEST)/.pinned: pyproject.toml .ci/lowest.py | $(LOWEST)/bin/python
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt --editable ".[test]"
	touch $@

# The check reads XLA's dumps, whose form changes with its version.
$(CUDA)/.plugin: pyproject.toml | $(CUDA)/bin/python
	$(CUDA)/bin/python -m pip install --quiet --editable . nvidia-cuda-nvcc-cu12 \
		$(addsuffix ==0.10.2,jax jax-cuda12-plugin jax-cuda12-pjrt)
	touch $@

# Both extras include all that the tests need.
$(VENV)/.installed-%: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.installed $(VENV)/.installed-test
