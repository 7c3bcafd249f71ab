# libsecp256k1 is compiled from source by cgo, and checks signatures about four
# times faster than the Go code does.
GO_FLAGS = -tags libsecp256k1

# The latest tag, such as v1.2.0, or else the date and id of the commit.
VERSION ?= $(patsubst v%,%,$(or $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null),$(shell git log -1 --date=format:%Y%m%d --format=0.0.0+%cd.%h 2>/dev/null),0.0.0))
DIST ?= dist
DIST_FLAGS ?= -trimpath

DRILL = go test -tags libsecp256k1,drill -count 1 -v ./internal/testkit/drill
IDENTITY_FLOW = node --test --test-reporter=spec --test-concurrency=2 link.test.js oidc.test.js
SOAK ?= 10m

# The packages whose tests reach the database or the blobs.
STORED = ./cmd/... ./relay ./pod $(addprefix ./internal/,account/... api/... nostr/upstream podfs server/... store/... testkit/released web)

.PHONY: build run test race conformance interop drills soak lint bench dist clean

build:
	go build $(GO_FLAGS) -o bin/nostrpod ./cmd/nostrpod

run: build
	bin/nostrpod serve $(ARGS)

test:
	go test $(GO_FLAGS) ./...

race:
	go test $(GO_FLAGS) -race -vet=off ./...

conformance:
	go run $(GO_FLAGS) ./internal/testkit/daemon/with go test $(GO_FLAGS) -vet=off $(STORED)

interop: build interop/node_modules
	cd interop && npm test

drills: build interop/node_modules
	$(DRILL) -skip Soak
	cd interop && BEHIND=caddy $(IDENTITY_FLOW)
	cd interop && BEHIND=nginx NODES=3 go run $(GO_FLAGS) ../internal/testkit/daemon/with $(IDENTITY_FLOW)

soak: build
	$(DRILL) -run Soak -timeout 0 -soak $(SOAK)

lint: interop/node_modules
	go vet $(GO_FLAGS) ./...
	golangci-lint run
	interop/node_modules/.bin/eslint --config interop/eslint.config.js interop internal/web/assets

bench: build
	go run $(GO_FLAGS) ./internal/testkit/bench --nostrpod bin/nostrpod $(BENCH)

dist:
	go build $(GO_FLAGS) $(DIST_FLAGS) -ldflags '-s -X github.com/nostrpod/nostrpod/internal/base/version.release=$(VERSION)' -o $(DIST)/nostrpod ./cmd/nostrpod
	packaging/dist.sh $(DIST)/nostrpod $(DIST)

clean:
	rm -rf bin dist interop/node_modules

interop/node_modules: interop/package-lock.json
	cd interop && npm ci --no-audit --no-fund
	touch $@
