# libsecp256k1 is compiled from source by cgo, and checks signatures about four
# times faster than the Go code does.
GO_FLAGS = -tags libsecp256k1

.PHONY: build run test race interop lint bench clean

build:
	go build $(GO_FLAGS) -o bin/nostrpod ./cmd/nostrpod

run: build
	bin/nostrpod serve $(ARGS)

test:
	go test $(GO_FLAGS) ./...

race:
	go test $(GO_FLAGS) -race ./...

interop: build interop/node_modules
	cd interop && npm test

lint: interop/node_modules
	go vet $(GO_FLAGS) ./...
	golangci-lint run
	interop/node_modules/.bin/eslint --config interop/eslint.config.js interop internal/web/assets

bench: build
	go run $(GO_FLAGS) ./internal/bench --nostrpod bin/nostrpod $(BENCH)

clean:
	rm -rf bin interop/node_modules

interop/node_modules: interop/package-lock.json
	cd interop && npm ci --no-audit --no-fund
	touch $@
