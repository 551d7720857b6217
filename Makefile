# Building, running and testing need only Go. `lint`, `generate` and the checks also need npm, for buf.
.DEFAULT_GOAL := help

MODULE      := github.com/postern-authz/postern
TOOLS       := .tmp/bin
BUF_VERSION := 1.76.0
BUF         := .tmp/buf-$(BUF_VERSION)/node_modules/.bin/buf
VALIDATE    := proto/buf/validate/validate.proto
GENERATED   := gen service/internal/gateways/gen internal/test/probe/gen examples/notes/gen examples/projects/gen docs/reference
PLUGINS     := $(addprefix $(TOOLS)/protoc-gen-,go connect-go jsonschema openapi reference)
SHA256      := $(if $(shell command -v sha256sum),sha256sum,shasum -a 256)

BENCH     ?= .
FUZZTIME  ?= 15s
DIST      ?= dist
PLATFORMS ?= linux/amd64 linux/arm64 darwin/arm64 darwin/amd64 windows/amd64
VERSION   ?= $(shell test -e .git && git describe --tags --always --dirty)

# The race detector needs cgo, and so a C compiler. Without one the tests still run.
RACE ?= $(if $(filter 1,$(shell go env CGO_ENABLED)),-race)

.PHONY: help demo run build test test-peers test-envoy test-typescript bench soak fuzz lint generate check-generated check-compatible baselines dist check-release

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-17s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: ## Start the server and two guarded services, push a rule, and roll it back
	@go run ./examples/demo

run: build ## Serve the example policy on loopback, with a built-in token issuer
	bin/postern serve --dev

build: ## Build bin/postern
	go build -o bin/postern ./cmd/postern

# `lint` runs go vet in full. The part that go test runs would analyse every library again.
test: ## Run the module's tests, with the race detector
	go test $(RACE) -vet=off -timeout 30m ./...

test-peers: ## Check that the peers in bench/ give the answers that Postern gives
	go test -C bench -timeout 30m ./...

test-envoy: ## Test the gateways with Envoy's own messages and client
	go test -C internal/test/envoy -vet=off -timeout 30m ./...

# It builds outside the checkout, and so fails if proto/ needs anything that is not in it.
test-typescript: build ## Generate a client from a copy of proto/, and run it in Node and Chromium
	copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && \
	tar -c --exclude node_modules proto examples/typescript | tar -x -C "$$copy" && cd "$$copy/examples/typescript" && \
	npm ci --no-audit --no-fund --ignore-scripts && npm run build && PATH="$(CURDIR)/bin:$$PATH" npm test

# A goal times itself, so one run of it is enough. A miss fails the target only after all have run.
bench: ## Measure the speed goals, and list each as met or missed (BENCH=regexp picks some)
	@mkdir -p .tmp
	@for module in . bench; do \
		go test -C $$module -v -p 1 -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 60m ./... 2>&1 || echo "FAIL	module $$module"; \
	done | tee .tmp/bench.log
	@echo; sed -n -E 's/.* goal (met|MISSED): /\1	/p' .tmp/bench.log | LC_ALL=C sort -s -r -k 1,1
	@! grep '^FAIL	' .tmp/bench.log

soak: ## Load PostgreSQL replicas for a minute, while things fail
	go test ./internal/test/soak -count=1 -v -timeout 15m -soak 60s

# The go command fuzzes one target at a time.
fuzz: ## Run every fuzz target, for FUZZTIME each (15s)
	@files=$$(go list -f '{{range .TestGoFiles}}{{$$.Dir}}/{{.}} {{end}}{{range .XTestGoFiles}}{{$$.Dir}}/{{.}} {{end}}' ./...) || exit; \
	for file in $$(echo "$$files" | sed 's|$(CURDIR)/|./|g'); do \
		for target in $$(sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*\*testing\.F).*/\1/p' $$file); do \
			echo "$${file%/*} $$target"; \
			go test $${file%/*} -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) || exit; \
		done; \
	done

lint: $(TOOLS)/golangci-lint $(BUF) ## Run go vet, golangci-lint and buf lint
	go vet ./...
	$(TOOLS)/golangci-lint run
	for module in tools bench internal/test/envoy; do (cd $$module && go vet ./... && $(CURDIR)/$(TOOLS)/golangci-lint run --config $(CURDIR)/.golangci.yml) || exit; done
	$(BUF) lint
	$(BUF) format --diff --exit-code --exclude-path $(VALIDATE)

generate: $(BUF) $(PLUGINS) $(TOOLS)/printvalidate ## Regenerate gen/, schemas/ and docs/reference/
	$(TOOLS)/printvalidate >$(VALIDATE)
	$(BUF) format --write --exclude-path $(VALIDATE)
	rm -rf $(GENERATED)
	$(BUF) generate
	go run ./internal/operator/cli/reference docs/reference

check-generated: $(BUF) $(PLUGINS) $(TOOLS)/printvalidate ## Fail if a generated file or a go.mod is out of date
	$(TOOLS)/printvalidate | diff $(VALIDATE) -
	rm -rf .tmp/generated
	$(BUF) generate --output .tmp/generated
	go run ./internal/operator/cli/reference .tmp/generated/docs/reference
	for folder in $(GENERATED); do diff -r $$folder .tmp/generated/$$folder || exit; done
	diff -r -x '*.go' schemas .tmp/generated/schemas
	for module in . tools bench internal/test/envoy; do go mod tidy -C $$module -diff || exit; done

check-compatible: $(BUF) $(TOOLS)/goapi ## Fail if the protos or the Go API break their baselines
	$(BUF) breaking proto --against baselines/proto.binpb.gz
	go test -C tools ./goapi
	$(TOOLS)/goapi check baselines/go.txtar

baselines: $(BUF) $(TOOLS)/goapi ## Make today's protos and Go API the baselines, at a release
	$(BUF) build proto --exclude-source-info --output baselines/proto.binpb.gz
	$(TOOLS)/goapi write baselines/go.txtar

# The Dockerfile and tools/checkrelease build with the same flags.
dist: ## Build static binaries and their checksums in dist/ (PLATFORMS=os/arch picks some)
	rm -f $(DIST)/postern-* $(DIST)/SHA256SUMS
	for platform in $(PLATFORMS); do \
		export CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/}; \
		go build -trimpath -ldflags '-s -w -X $(MODULE)/internal/operator/cli.linkedVersion=$(VERSION)' \
			-o $(DIST)/postern-$$GOOS-$$GOARCH$$(go env GOEXE) ./cmd/postern || exit; \
	done
	cd $(DIST) && $(SHA256) postern-* >SHA256SUMS

check-release: ## Install, import and run the last commit, as a user would
	go test -C tools -count=1 -v -timeout 30m ./checkrelease

$(TOOLS)/golangci-lint: tools/go.mod
	go build -C tools -o ../$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

$(TOOLS)/protoc-gen-go: tools/go.mod
	go build -C tools -o ../$@ google.golang.org/protobuf/cmd/protoc-gen-go

$(TOOLS)/protoc-gen-connect-go: tools/go.mod
	go build -C tools -o ../$@ connectrpc.com/connect/cmd/protoc-gen-connect-go

.SECONDEXPANSION:
$(addprefix $(TOOLS)/,goapi printvalidate protoc-gen-jsonschema protoc-gen-openapi protoc-gen-reference): tools/go.mod $$(wildcard tools/$$(@F)/* tools/internal/*/*)
	go build -C tools -o ../$@ ./$(@F)

$(BUF):
	npm install --no-audit --no-fund --ignore-scripts --prefix .tmp/buf-$(BUF_VERSION) @bufbuild/buf@$(BUF_VERSION)
