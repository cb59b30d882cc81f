# Each target makes the environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
# The extra that brings CuPy to the tests: cuda13 for that driver, or nothing.
CUDA ?= $(if $(filter Linux,$(shell uname -s)),test-cuda12)
COMMA := ,
# The tests make and drop many arrays; they are a fifth quicker if glibc keeps that memory.
KEEP_MEMORY := MALLOC_MMAP_THRESHOLD_=1073741824 MALLOC_TRIM_THRESHOLD_=2147483648

.PHONY: demo test lint docs tutorials pictures clean

demo: .venv/installed
	.venv/bin/gpusar demo -o gpusar-demo --overwrite

# Tests start many processes, each of which would compile its imports again if they were not kept.
# In the order of the alphabet the slow files come early, so that no worker is left with one at the end.
test: .venv/installed-test
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(KEEP_MEMORY) .venv/bin/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: .venv/installed-docs
	NO_MKDOCS_2_WARNING=1 .venv/bin/mkdocs build --strict

tutorials: .venv/installed-docs
	.venv/bin/python docs/tools/run_tutorials.py

pictures: .venv/installed-docs
	.venv/bin/python docs/tools/run_tutorials.py --pictures

clean:
	rm -rf .venv gpusar-demo site

.venv/bin/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/bin/pip
	.venv/bin/pip install --quiet --editable .
	touch $@

.venv/installed-docs: pyproject.toml | .venv/bin/pip
	.venv/bin/pip install --quiet --no-compile --editable ".[docs,cphd,maps]"
	touch $@

.venv/installed-test: pyproject.toml | .venv/bin/pip
	.venv/bin/pip install --quiet --no-compile --editable ".[test,lint$(if $(CUDA),$(COMMA)$(CUDA))]"
	touch $@
