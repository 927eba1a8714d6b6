# Needs only Python 3.11 or newer. uv goes into .tools, and installs the locked dependencies into .venv.
PYTHON ?= python3
UV := .tools/uv/bin/uv
SYNC := $(UV) sync --frozen --quiet --inexact --python $(shell command -v $(PYTHON))
# Python starts several times faster from its cached bytecode.
unexport PYTHONDONTWRITEBYTECODE
PGLITE := tests/timescale/node_modules

.PHONY: demo test lint bench test-environment

demo: $(UV)
	$(SYNC)
	@.venv/bin/millward demo $(if $(PORT),--port $(PORT))

test-environment: $(UV)
	$(SYNC) --all-extras --group test
	.venv/bin/python -m tests.compile_kernels

test: test-environment $(PGLITE)
	.venv/bin/pytest -q -n $(or $(JOBS),3) --dist worksteal

lint: $(UV)
	$(SYNC) --all-extras --group test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

bench: $(UV)
	$(SYNC) --all-extras --group test --group bench
	.venv/bin/python -m benchmarks $(ONLY)

$(UV):
	$(PYTHON) -m venv .tools/uv
	.tools/uv/bin/pip install --quiet "uv>=0.9"

# TimescaleDB as WebAssembly. Without npm, its tests are skipped.
$(PGLITE): tests/timescale/package.json
	@if command -v npm >/dev/null; then \
		npm install --prefix tests/timescale --ignore-scripts --legacy-peer-deps --no-package-lock --no-audit --no-fund --silent \
			&& touch $@ || echo "npm failed: the TimescaleDB tests will be skipped"; \
	fi
