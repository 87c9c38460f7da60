PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
PIP := $(BIN)/pip install --quiet --disable-pip-version-check

.PHONY: demo test slow lint interop bench soak surface types fixture schema pages constraints

demo: $(READY)
	$(BIN)/labgate demo

# The tests mostly wait for instruments, so more workers than cores pay off.
# Bytecode is always kept, or each worker and each process that a test starts would compile the sources anew.
test: $(READY)
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 8 --dist worksteal --ignore tests/interop

# Whatever runs for every driver, or for a minute. These keep both cores busy, so they get few workers.
slow: $(READY)
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 2 --dist worksteal -m slow --timeout 600

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

interop: $(READY) .venv-clients/ready
	$(BIN)/pytest -q -m interop

bench: $(READY)
	$(BIN)/python -m compileall -q gateway drivers
	$(BIN)/python -m tests.bench 64 3
	$(BIN)/python -m tests.bench.polled 32 3
	$(BIN)/python -m tests.bench.delivery

surface: $(READY)
	$(BIN)/python -m tests.surface

# Every phase runs, also after one has failed.
SEED ?= 1
soak: $(READY)
	@for phase in "mixed 10" "links 1000" "kills 200" "churn 30"; do \
		$(BIN)/python -u -m tests.faults $$phase --seed $(SEED) || failed=1; done; exit $${failed:-0}

types: $(READY)
	rm -rf build/nodesets && mkdir -p build/nodesets
	cd build/nodesets && npm pack --silent node-opcua-nodesets@2.182.0 && tar xzf *.tgz
	$(BIN)/python tools/compile_types.py build/nodesets/package/nodesets gateway/labgate/opcua/model/types.zip

fixture: $(READY)
	$(BIN)/python -m tests.store.fixture

schema: $(READY)
	$(BIN)/python -m labgate.config.schema labgate > mappings/mapping.schema.json
	$(BIN)/python -m labgate.profiles.schema > mappings/profile.schema.json

pages: $(READY)
	$(BIN)/python -m tools.make_pages

constraints: $(READY)
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q gateway drivers
	touch $@

# Outside clients get an environment of their own: the LADS working group's needs Python 3.12.
.venv-clients/ready: tests/interop/requirements.txt
	"$$(tools/python312)" -m venv --clear .venv-clients
	.venv-clients/bin/pip install --quiet --disable-pip-version-check --requirement $<
	touch $@
