SHELL := bash
.SHELLFLAGS := -euo pipefail -c

# Debian's, which sees Debian's packages.
PYTHON ?= /usr/bin/python3

TOOL_DIR := $(or $(shell go env GOBIN),$(firstword $(subst :, ,$(shell go env GOPATH)))/bin)
export PATH := $(TOOL_DIR):$(PATH)

# Descriptors rather than generated modules, which suit only some versions of protobuf.
DESCRIBE := cd .. && buf build --path api/sluice/v1 --exclude-source-info --as-file-descriptor-set --output -

.PHONY: test lint baseline generate generate-check

# Tests the command that SLUICE_BINARY names, or else a fresh build.
test:
	$(if $(SLUICE_BINARY),,$(MAKE) -C .. build && SLUICE_BINARY=$(abspath ../bin/sluice)) $(PYTHON) -m pytest -q -ra $(PYTEST)

lint:
	$(PYTHON) -m flake8
	$(PYTHON) -m mypy sluice

baseline:
	PYTHONPATH=. $(PYTHON) -B tests/test_names.py

generate:
	fresh=$$(mktemp); trap 'rm -f "$$fresh"' EXIT; ($(DESCRIBE)) > "$$fresh"; cat "$$fresh" > sluice/api.binpb

generate-check:
	($(DESCRIBE)) | cmp - sluice/api.binpb || { echo 'python/sluice/api.binpb is stale: run make generate' >&2; exit 1; }
