PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
export MLFLOW_DISABLE_TELEMETRY := true

.PHONY: demo test quick lint docs browser bench results trials long released nights kills deploys cluster oldest

demo: $(READY)
	$(BIN)/ddbp demo

# Two processes, since a small Spark job spends most of its time planning on one core.
test: browser
	$(BIN)/pytest -n 2 --dist loadfile -m "not long"

# For the report's tests, which skip if there is none and none can be had.
browser: $(READY)
	command -v chromium || command -v chromium-browser || command -v google-chrome \
		|| $(BIN)/playwright install chromium || true

docs: $(READY)
	$(BIN)/zensical build --clean --strict

# The short loop: lint, the unit tests, and one small job through Spark.
quick: lint
	$(BIN)/pytest -n 2 --dist loadfile tests/unit \
		tests/integration/test_job.py::test_prices_add_up_to_what_the_capacity_earned_in_the_past

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Ratios of speed and memory. ONLY names some of them, and RUNS sets the runs behind a median.
bench: $(READY)
	$(BIN)/python -m tests.perf --runs $(or $(RUNS),3) $(ONLY)

# The revenue figures of docs/results.md that go through `ddbp run` and `ddbp backtest`.
results: $(READY)
	$(BIN)/pytest -s tests/trials/test_results.py tests/trials/test_overbooking_results.py \
		tests/trials/test_export_results.py tests/trials/test_network_results.py \
		tests/trials/test_calendar_results.py

# Trials that are too long for CI.
trials: long released nights kills deploys cluster oldest

long: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile -m long

# Today's code keeps the promises of every release. It needs the releases' commits in the clone.
released: $(READY)
	$(BIN)/pytest tests/trials/released

nights: $(READY)
	$(BIN)/pytest -s tests/trials/test_nights.py

kills: $(READY)
	$(BIN)/pytest tests/trials/test_crashes.py

deploys: $(READY)
	$(BIN)/pytest tests/trials/test_deploys.py tests/trials/test_sessions.py

# The recipes of docs/cluster.md, on real servers. ONLY picks tests, as pytest's -k does.
cluster: $(READY)
	$(BIN)/pytest -v tests/trials/cluster $(if $(ONLY),-k "$(ONLY)")

# The versions of Databricks Runtime 17.3 LTS. It needs a python3.12, or PYTHON312=its path.
oldest: $(READY)
	$(BIN)/uv venv --clear --python $(or $(PYTHON312),python3.12) .venv-oldest
	$(BIN)/uv pip install --python .venv-oldest --compile-bytecode \
		-c tests/trials/oldest.txt -e ".[spark,dev]"
	.venv-oldest/bin/pytest tests/integration/test_job.py tests/integration/test_observe.py \
		tests/integration/test_compatibility.py tests/integration/test_upkeep.py \
		tests/integration/test_values.py tests/integration/test_file_kinds.py \
		tests/integration/test_rows.py tests/integration/test_live_book.py

# uv is several times faster than pip, but does not read pip's settings, such as a mirror.
$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python .venv --compile-bytecode -c constraints.txt -e ".[spark,dev,docs]" \
		|| $(BIN)/python -m pip install -c constraints.txt -e ".[spark,dev,docs]"
	touch $@
