VERSION := $(or $(VERSION),$(shell git describe --tags --always --dirty 2>/dev/null || echo dev))

# The first release, which every later one must work with. Building it needs the git history.
RELEASE_COMMIT := 1308470
RELEASE        := $(TOOLS)/release-$(RELEASE_COMMIT)/ioplan

APIDIFF_VERSION := v0.0.0-20261211212107-2c960c75c82f
APIDIFF         := $(TOOLS)/apidiff-$(APIDIFF_VERSION)/apidiff
GO_API          := internal/guard/testdata/go-api.zip

PLATFORMS     ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
THIS_PLATFORM  = $(shell go env GOOS)/$(shell go env GOARCH)

.PHONY: dist wheel test-dist test-release release-commit lint-api baseline

dist: ## Build archives for Linux and macOS on amd64 and arm64, in dist/
	scripts/dist $(VERSION) $(PLATFORMS)

wheel: dist python-tools ## Build Python wheels that carry the binary, in dist/; PLATFORMS narrows them
	@scripts/need $(PYTHON_PACKAGES)/build python3-build
	@scripts/need $(PYTHON_PACKAGES)/setuptools python3-setuptools
	@scripts/need $(PYTHON_PACKAGES)/wheel python3-wheel
	PYTHON=$(PYTHON) scripts/wheels $(VERSION) $(PLATFORMS)

test-dist: ## Use this machine's archive and wheel, an install from git and the Go packages, outside the checkout
	$(MAKE) wheel PLATFORMS=$(THIS_PLATFORM)
	scripts/test-dist $(VERSION)
	PYTHON=$(PYTHON) scripts/test-wheel data_loader.py

test-release: $(RELEASE) ## Run the first release's CLI, server and stored data against today's
	go test -count=1 -run '^TestRelease' ./internal/guard -release $(RELEASE)

release-commit:
	@echo $(RELEASE_COMMIT)

lint-api: $(APIDIFF)
	scripts/check-api $(APIDIFF) $(GO_API)

baseline: $(BUF) $(APIDIFF) lint-proto lint-api test-release ## Once the guards pass, record today's API as the one that they protect
	go test -count=1 -run '^TestCommandLine' ./internal/guard
	$(BUF) build --exclude-source-info --output proto/released.binpb
	scripts/record-api $(APIDIFF) $(GO_API)
	go test -count=1 -run '^TestCommandLine' ./internal/guard -record

$(RELEASE):
	@source=$$(mktemp -d) && trap 'rm -rf "$$source"' EXIT && \
		git archive --output "$$source/source.tar" $(RELEASE_COMMIT) && tar -xf "$$source/source.tar" -C "$$source" && \
		CGO_ENABLED=0 go build -C "$$source" -o $@ ./cmd/ioplan

$(APIDIFF):
	GOBIN=$(@D) go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
