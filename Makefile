# run, build, test and demo need only Go and make. The other tools are pinned
# in tools/go.mod and built into bin/tools at first use.

TOOLS := bin/tools
export PATH := $(CURDIR)/$(TOOLS):$(PATH)

# The race detector needs cgo, and so a C compiler.
RACE ?= $(shell [ "$$(go env CGO_ENABLED)" = 1 ] && command -v "$$(go env CC)" >/dev/null 2>&1 && echo -race)
PKGS ?= ./...
REPORT := go run ./internal/testkit/report

.PHONY: build run test demo generate stock lint tools test-tinygo soak bench bench-quick dist clean

build:
	CGO_ENABLED=0 go build -o bin/ ./cmd/cortex

# make run ARGS="--config examples/team/cortex.toml"
run: build
	bin/cortex serve $(ARGS)

test:
	@[ -n "$(RACE)" ] || echo "The race detector is off: it needs cgo and a C compiler."
	@$(REPORT) $(RACE) -timeout 30m $(PKGS)

demo: build
	@PATH="$(CURDIR)/bin:$$PATH" sh examples/demo.sh

generate: tools
	$(TOOLS)/buf generate
	go generate ./abi
	$(MAKE) stock

# Refreshes what the binary embeds: the stock policies, and the SDK for scaffolds.
stock:
	go generate ./internal/stock ./internal/scaffold

lint: tools
	@unformatted=$$(gofmt -l $$(git ls-files -co --exclude-standard '*.go')) && [ -z "$$unformatted" ] || { echo "Run gofmt -w on: $$unformatted"; exit 1; }
	go vet -tags soak,realdata,tinygotest ./...
	GOOS=wasip1 GOARCH=wasm go vet ./sdk ./plugins/...
	$(TOOLS)/golangci-lint run ./...
	cd bench && go vet ./... && ../$(TOOLS)/golangci-lint run ./...
	$(TOOLS)/buf lint

tools: $(TOOLS)/.built

$(TOOLS)/.built: tools/go.mod tools/go.sum
	cd tools && GOBIN="$(CURDIR)/$(TOOLS)" go install tool
	@touch "$@"

test-tinygo:
	go test -tags tinygotest -count=1 -timeout 30m -v -run TinyGo ./plugins

soak:
	go test -tags soak -count=1 -p 1 -timeout 60m -v -run Soak $(PKGS)

bench:
	cd bench && go run .

bench-quick:
	cd bench && go run . -quick

# make dist VERSION=v1.0.0 PLATFORMS=linux/amd64
dist:
	VERSION="$(VERSION)" PLATFORMS="$(PLATFORMS)" sh tools/dist.sh

clean:
	rm -rf bin dist
