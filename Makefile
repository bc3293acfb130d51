PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
JARS := build/kafka

.PHONY: demo test test-kafka lint bench constraints

demo: $(VENV)/.installed
	$(BIN)/stormswitch demo $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

# The tests that use a broker, on Apache Kafka. Needs Maven and a JDK, 17 or later.
test-kafka: $(VENV)/.installed-dev $(JARS)/.fetched
	TEST_KAFKA_JARS=$(abspath $(JARS)) $(BIN)/pytest -n 2 --dist loadfile tests/kafka tests/end_to_end tests/adapters/bus $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Without Maven, the part on Apache Kafka is left out.
bench: $(VENV)/.installed-dev $(if $(shell command -v mvn),$(JARS)/.fetched)
	$(BIN)/python -m tests.benchmarks $(ARGS)

# Pins what is installed now, by name and version alone.
constraints: $(VENV)/.installed-dev
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(JARS)/.fetched: tests/kafka/pom.xml
	rm -rf $(JARS)
	mvn --quiet --batch-mode --file $< dependency:copy-dependencies \
	    -DincludeScope=runtime -DoutputDirectory=$(abspath $(JARS))
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ $(VENV)/.installed
