# Needs only Python 3.11 or newer. uv goes into .tools, and installs the locked dependencies into .venv.
PYTHON ?= python3
UV := .tools/uv/bin/uv
SYNC := $(UV) sync --frozen --quiet --inexact --python $(shell command -v $(PYTHON))
# Python starts several times faster from its cached bytecode.
unexport PYTHONDONTWRITEBYTECODE
NPM_PARTS := tests/timescale/node_modules tests/peers/node_modules tests/accessibility/node_modules

.PHONY: demo test lint bench test-environment npm-parts

# The demo imports a tenth of what is installed, and Python compiles that as it goes.
demo: $(UV)
	$(SYNC) --no-compile-bytecode
	@.venv/bin/millward demo $(if $(PORT),--port $(PORT))

test-environment: $(UV)
	$(SYNC) --all-extras --group test
	.venv/bin/python -m tests.compile_kernels

npm-parts: $(NPM_PARTS)

# The arrays are small, and idle BLAS threads would only take time from the other tests.
test: test-environment npm-parts
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -q -n $(or $(JOBS),3) --dist worksteal

lint: $(UV)
	$(SYNC) --all-extras --group test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

bench: $(UV)
	$(SYNC) --all-extras --group test --group bench
	.venv/bin/python -m benchmarks $(ONLY)

# Setting up a pip takes longer than all the rest, so that is done only for a Python that has none.
$(UV):
	$(PYTHON) -m pip install --quiet --upgrade --target .tools/uv "uv>=0.9" 2>/dev/null \
		|| { $(PYTHON) -m venv .tools/uv && .tools/uv/bin/pip install --quiet "uv>=0.9"; }

# TimescaleDB as WebAssembly, other implementations of the plant's protocols, and axe-core. Without npm, their tests are skipped.
tests/%/node_modules: tests/%/package.json
	@if command -v npm >/dev/null; then \
		npm install --prefix tests/$* --ignore-scripts --legacy-peer-deps --omit=optional --no-package-lock --no-audit --no-fund --silent \
			&& touch $@ || echo "npm failed: the tests that need tests/$* will be skipped"; \
	fi
