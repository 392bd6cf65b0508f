# Every target sets up what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# One peer holds NumPy below 2, so the race has an environment of its own.
BENCH_VENV ?= .venv-bench
CORE := $(wildcard pcdm_learn/_core/*.pyx pcdm_learn/_core/*.pxd pcdm_learn/_core/*.h) setup.py
KERNEL_TESTS := $(addprefix tests/,paper/test_algorithm.py paper/test_eso.py accelerations models data estimators/test_inputs.py)

.PHONY: demo test lint doc sanitize wheel-check bench bench-kernel bench-everyday bench-scale bench-dask clean
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.built
	$(BIN)/python examples/demo.py

# Idle OpenMP threads would spin on the cores of the other test processes. Without cached
# bytecode, every process that a test starts would compile SciPy and pandas again.
test: $(VENV)/.has-test
	PYTHONDONTWRITEBYTECODE= OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint pcdm_learn/_core/*.pyx pcdm_learn/_core/*.pxd
	$(BIN)/mypy

doc: $(VENV)/.has-doc
	$(BIN)/sphinx-build -q -W --keep-going doc build/html

sanitize: $(VENV)/.has-test
	$(BIN)/pip install -q --no-compile Cython "setuptools>=77"
	PCDM_SANITIZE=1 $(BIN)/python setup.py -q build --build-lib build/sanitize --build-temp build/sanitize-objects
	rm -rf build/sanitize/tests && cp -r tests pyproject.toml build/sanitize
	cd build/sanitize && ASAN_OPTIONS=detect_leaks=0 OMP_WAIT_POLICY=passive \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		$(abspath $(BIN))/python -m pytest -n auto --maxprocesses 4 --capture=sys \
		-W error::pytest.PytestUnraisableExceptionWarning $(KERNEL_TESTS)

wheel-check:
	PYTHON=$(PYTHON) .ci/check-package wheel

bench: $(BENCH_VENV)/.built
	$(BENCH_VENV)/bin/python -m benchmarks.race $(ARGS)

bench-kernel bench-everyday bench-scale: bench-%: $(VENV)/.built
	$(BIN)/python -m benchmarks.$* $(ARGS)

bench-dask: $(VENV)/.has-dask
	$(BIN)/python -m benchmarks.cluster $(ARGS)

clean:
	rm -rf build dist *.egg-info pcdm_learn/_core/*.so doc/api doc/gallery $(VENV) $(BENCH_VENV)

$(VENV)/.built: pyproject.toml $(CORE)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --no-compile -e .
	touch $@

# An extra's packages alone: installing the extra itself would compile the core again.
$(VENV)/.has-%: $(VENV)/.built
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/pip install -q --no-compile -r $@.txt
	touch $@

$(BENCH_VENV)/.built: pyproject.toml $(CORE)
	$(PYTHON) -m venv $(BENCH_VENV)
	$(BENCH_VENV)/bin/pip install -q -e ".[bench]"
	touch $@
