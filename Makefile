SHELL := bash
.SHELLFLAGS := -euo pipefail -c

# The plugins' versions stand in the headers of the generated code.
BUF      := github.com/bufbuild/buf/cmd/buf@v1.75.0
GEN_GO   := google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
GEN_GRPC := google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
LINTER   := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
HELM     := helm.sh/helm/v4/cmd/helm@v4.3.2
GRPCURL  := github.com/fullstorydev/grpcurl/cmd/grpcurl@v1.9.4

TOOL_DIR := $(or $(shell go env GOBIN),$(firstword $(subst :, ,$(shell go env GOPATH)))/bin)
export PATH := $(TOOL_DIR):$(PATH)

# With the same flags everywhere, each package is compiled once.
export GOFLAGS += -trimpath

# make lint runs vet. Here it would analyse every dependency again for each set of flags.
GO_TEST := go test -vet=off

MODULES := . $(patsubst %/go.mod,%,$(wildcard */go.mod))

# What make dist builds for, such as "linux/amd64 linux/arm64".
PLATFORMS := linux/amd64

.PHONY: build dist test e2e lint breaking baseline generate generate-check tools bench bench-check

build:
	CGO_ENABLED=0 go build -trimpath -o bin/sluice ./cmd/sluice

dist:
	.ci/dist $(PLATFORMS)

# Needs only Go and a C compiler. The simulations run all their schedules, and sockets take their quick path, only without -race.
# The detector is told to overwrite its notes on a large buffer. By default it maps them anew, and in a virtual
# machine the page faults then take longer than the tests.
test:
	GORACE="clear_shadow_mmap_threshold=$$((64 << 20)) $${GORACE-}" $(GO_TEST) -race -timeout 20m ./...
	CGO_ENABLED=0 $(GO_TEST) ./internal/rpc ./services/internal/sim

# Never cached: go test cannot see what the binary under test is built from.
e2e:
	cd e2e && $(GO_TEST) -count=1 -p 1 -timeout 30m -v $(E2E) ./...

lint:
	for module in $(MODULES); do \
		(cd $$module; go vet ./...; golangci-lint run ./...; go mod tidy -diff); \
	done
	buf lint
	$(MAKE) -C python lint

# The protos between daemons and on disk are held to the same rules as the public ones.
breaking:
	buf breaking --against compat/baseline/protos.binpb

# Records today's names as released. make breaking, make test and make e2e then refuse to lose any.
baseline:
	buf build --exclude-source-info --output compat/baseline/protos.binpb
	go test ./compat -run 'AreKept$$' -refresh
	$(MAKE) -C python baseline

generate:
	fresh=$$(mktemp -d); trap 'rm -rf "$$fresh"' EXIT; \
	buf generate --output "$$fresh"; \
	find . -name '*.pb.go' -delete; \
	cp -R "$$fresh"/* .
	$(MAKE) -C python generate

# Compares whole trees, so that a missing or left-over file fails too.
generate-check:
	dir=$$(mktemp -d); trap 'rm -rf "$$dir"' EXIT; \
	buf generate --output "$$dir/fresh"; \
	mkdir "$$dir/present"; \
	find . -name '*.pb.go' | tar -cf - -T - | tar -xf - -C "$$dir/present"; \
	diff -ru "$$dir/present" "$$dir/fresh" || { echo 'generated code is stale: run make generate' >&2; exit 1; }
	$(MAKE) -C python generate-check

# Installs what lint, generate and e2e run, unless it is there at the right version.
tools:
	@for tool in $(BUF) $(GEN_GO) $(GEN_GRPC) $(LINTER) $(GRPCURL) $(HELM); do \
		binary="$(TOOL_DIR)/$$(basename $${tool%@*})"; \
		have=$$(go version -m "$$binary" 2>/dev/null | awk '$$1 == "mod" { print $$3 }' || true); \
		if [ "$$have" != "$${tool#*@}" ]; then echo "go install $$tool"; go install $$tool; fi; \
	done

bench:
	cd bench && go run . $(BENCH)

bench-check:
	cd bench && $(GO_TEST) -timeout 20m ./...
