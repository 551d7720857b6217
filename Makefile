# Building, running and testing need only Go. `lint` and `generate` also need npm, for buf.
.DEFAULT_GOAL := help

TOOLS       := .tmp/bin
BUF_VERSION := 1.76.0
BUF         := .tmp/buf-$(BUF_VERSION)/node_modules/.bin/buf
VALIDATE    := .tmp/proto/buf/validate/validate.proto
PROTOS      := proto internal/probe/proto examples/notes/proto
GENERATED   := gen internal/probe/gen examples/notes/gen
PLUGINS     := $(addprefix $(TOOLS)/protoc-gen-,go connect-go jsonschema)
BENCH       ?= .

# The race detector needs cgo, and so a C compiler. Without one the tests still run.
RACE ?= $(if $(filter 1,$(shell go env CGO_ENABLED)),-race)

.PHONY: help run build test bench lint generate check-generated

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

run: build ## Serve the example policy on loopback, with a built-in token issuer
	bin/postern serve --dev

build: ## Build bin/postern
	go build -o bin/postern ./cmd/postern

test: ## Run every test, with the race detector
	go test $(RACE) -timeout 30m ./...

bench: ## Measure the speed goals, as ratios within one run (BENCH=regexp picks some)
	go test -p 1 -run '^$$' -bench '$(BENCH)' -benchmem -timeout 60m ./...

lint: $(TOOLS)/golangci-lint $(BUF) $(VALIDATE) ## Run go vet, golangci-lint and buf lint
	go vet ./...
	$(TOOLS)/golangci-lint run
	cd tools && go vet ./... && ../$(TOOLS)/golangci-lint run --config ../.golangci.yml
	for module in $(PROTOS); do $(BUF) lint $$module && $(BUF) format --diff --exit-code $$module || exit; done

generate: $(BUF) $(VALIDATE) $(PLUGINS) ## Regenerate gen/ and schemas/ from proto/
	for module in $(PROTOS); do $(BUF) format --write $$module || exit; done
	rm -rf $(GENERATED)
	$(BUF) generate

check-generated: $(BUF) $(VALIDATE) $(PLUGINS) ## Fail if gen/ or go.mod is out of date
	rm -rf .tmp/generated
	$(BUF) generate --output .tmp/generated
	for folder in $(GENERATED); do diff -r $$folder .tmp/generated/$$folder || exit; done
	diff -r -x '*.go' schemas .tmp/generated/schemas
	go mod tidy -diff

$(TOOLS)/golangci-lint: tools/go.mod
	go build -C tools -o ../$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

$(TOOLS)/protoc-gen-go: tools/go.mod
	go build -C tools -o ../$@ google.golang.org/protobuf/cmd/protoc-gen-go

$(TOOLS)/protoc-gen-connect-go: tools/go.mod
	go build -C tools -o ../$@ connectrpc.com/connect/cmd/protoc-gen-connect-go

$(TOOLS)/protoc-gen-jsonschema: tools/go.mod tools/protoc-gen-jsonschema/main.go
	go build -C tools -o ../$@ ./protoc-gen-jsonschema

$(BUF):
	npm install --no-audit --no-fund --ignore-scripts --prefix .tmp/buf-$(BUF_VERSION) @bufbuild/buf@$(BUF_VERSION)

$(VALIDATE): tools/go.mod tools/printvalidate/main.go
	go run -C tools ./printvalidate ../.tmp/proto
