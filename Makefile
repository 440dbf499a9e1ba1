PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test docs install benchmark leaderboard lock

run: install
	$(BIN)/wdsenv compare --problems hanoi --agents ga,nsga2,spea2,ppo,random \
		--seeds 3 --budget 30000 --out results/hanoi --overwrite

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(MAKE) docs
	$(BIN)/pytest --numprocesses 2 --dist worksteal

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

benchmark: install
	$(BIN)/wdsenv benchmark

leaderboard: install
	$(BIN)/wdsenv compare leaderboard --out results/leaderboard
	$(BIN)/wdsenv compare records --out results/records
	$(BIN)/wdsenv compare all-agents --out results/all-agents
	$(BIN)/wdsenv leaderboard results/leaderboard results/records results/all-agents \
		--page docs/leaderboard.md --records docs/records

install: .venv/installed

.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

# Resolves the open ranges of pyproject.toml anew. Torch stays at 2.13.0.
lock:
	rm -rf .venv
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0 ".[dev]"
	$(BIN)/pip freeze --exclude wdsenv | sed 's/+cpu$$//' > requirements.lock
