# Every target sets up what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := -e .
# One peer holds NumPy below 2, so the race has an environment of its own.
BENCH_VENV ?= .venv-bench
WHEEL_VENV := build/wheel-venv
CORE := $(wildcard pcdm_learn/_core/*.pyx pcdm_learn/_core/*.pxd pcdm_learn/_core/*.h) setup.py
KERNEL_TESTS := $(addprefix tests/,paper/test_algorithm.py paper/test_eso.py accelerations models data estimators/test_inputs.py)

.PHONY: demo test test-all lint doc sanitize wheel wheel-check bench bench-kernel bench-everyday bench-scale bench-workflow bench-dask clean
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.built
	$(BIN)/python examples/demo.py

# Idle OpenMP threads would spin on the cores of the other test processes. Without cached
# bytecode, every process that a test starts would compile SciPy and pandas again.
test test-all: $(VENV)/.built $(VENV)/.has-test
	PYTHONDONTWRITEBYTECODE= OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n auto --maxprocesses 4 \
		--dist worksteal $(if $(filter test-all,$@),--all) $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint pcdm_learn/_core/*.pyx pcdm_learn/_core/*.pxd
	$(BIN)/mypy

doc: $(VENV)/.built $(VENV)/.has-doc
	$(BIN)/sphinx-build -q -W --keep-going doc build/html

sanitize: $(VENV)/.has-test
	$(BIN)/pip install -q --no-compile Cython "setuptools>=77"
	PCDM_SANITIZE=1 $(BIN)/python setup.py -q build --build-lib build/sanitize --build-temp build/sanitize-objects
	rm -rf build/sanitize/tests && cp -r tests pyproject.toml build/sanitize
	cd build/sanitize && ASAN_OPTIONS=detect_leaks=0 OMP_WAIT_POLICY=passive \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		$(abspath $(BIN))/python -m pytest --all -n auto --maxprocesses 4 --capture=sys \
		-W error::pytest.PytestUnraisableExceptionWarning $(KERNEL_TESTS)

# Linux only. Python's own LDSHARED may name its library folder, which every module would keep.
wheel:
	rm -rf dist $(WHEEL_VENV)
	$(PYTHON) -m venv $(WHEEL_VENV)
	$(WHEEL_VENV)/bin/pip install -q --no-compile build auditwheel patchelf
	LDSHARED="$(CC) -shared" $(WHEEL_VENV)/bin/python -m build -q -o dist
	mv dist/*.whl $(WHEEL_VENV)
	PATH="$(abspath $(WHEEL_VENV))/bin:$$PATH" auditwheel repair -w dist $(WHEEL_VENV)/*.whl

wheel-check: wheel
	PYTHON=$(PYTHON) .ci/check-package wheel

bench: $(BENCH_VENV)/.built
	$(BENCH_VENV)/bin/python -m benchmarks.race $(ARGS)

bench-kernel bench-everyday bench-scale bench-workflow: bench-%: $(VENV)/.built
	$(BIN)/python -m benchmarks.$* $(ARGS)

bench-workflow: $(VENV)/.has-test

bench-dask: $(VENV)/.built $(VENV)/.has-dask
	$(BIN)/python -m benchmarks.cluster $(ARGS)

clean:
	rm -rf build dist *.egg-info pcdm_learn/_core/*.so doc/api doc/gallery $(VENV) $(BENCH_VENV)

$(VENV)/.made: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	touch $@

$(VENV)/.built: $(VENV)/.made $(CORE)
	$(BIN)/pip install -q --no-compile $(INSTALL)
	touch $@

# The packages that an extra needs: installing the extra itself would compile the core.
$(VENV)/.has-%: $(VENV)/.made
	$(BIN)/python -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; print(*p["dependencies"], *p["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/pip install -q --no-compile -r $@.txt
	touch $@

$(BENCH_VENV)/.built: pyproject.toml $(CORE)
	$(PYTHON) -m venv $(BENCH_VENV)
	$(BENCH_VENV)/bin/pip install -q -e ".[bench]"
	touch $@
