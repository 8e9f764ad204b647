# `make` lists the targets.
SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.DEFAULT_GOAL := help

OPERATOR_IMAGE ?= tierwise-operator:dev
DEVICE_IMAGE ?= tierwise-device:dev
PLATFORMS ?= linux/amd64,linux/arm64
# Where `make test-vision` keeps its exported models.
VISION ?= /var/tmp/tierwise-vision
# Where `make test-pretrained` keeps its own.
PRETRAINED ?= /var/tmp/tierwise-pretrained
export OPERATOR_IMAGE DEVICE_IMAGE

# These have no .py ending, so ruff does not find them by itself.
PYTHON_SCRIPTS := hack/generate
SHELL_SCRIPTS := .ci/run hack/cluster hack/cluster.d/crun hack/cluster.d/isolate-node hack/install-packages \
	hack/test-cluster hack/test-external hack/tools/build

.PHONY: $(shell sed -n 's/^\([a-z-]*\):.*/\1/p' $(MAKEFILE_LIST))

help:
	@awk -F ':.*## ' '/^##@/ {print "\n" substr($$0, 5)} /^[a-z-]+:.*## / {printf "  %-18s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

##@ Test (ARGS goes to pytest, as in ARGS='-k swap')

test: ## Everything that needs neither root nor a cluster, real Envoy and ONNX Runtime included
	uv run pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

test-slow: ## What installs packages of its own, such as the wheel and MLServer, or starts many model servers
	uv run pytest -m slow $(ARGS)

test-cluster: ## Real Kubernetes on this machine (needs root), or with KUBE_CONTEXT=NAME the loop on a cluster of yours
ifdef KUBE_CONTEXT
	hack/test-external $(ARGS)
else
	hack/test-cluster $(ARGS)
endif

test-vision: ## examples/vision on the local cluster, with the real models (installs PyTorch, and needs root)
	uv run examples/vision/export.py $(VISION)
	uv run tests/vision/reference.py $(VISION)
	TIERWISE_VISION=$(VISION) hack/test-cluster tests/cluster/test_vision.py -s $(ARGS)

test-pretrained: ## Real detectors and models for text and speech, beside their authors' code (installs PyTorch)
	for script in export reference export_ultralytics decoders; do uv run tests/pretrained/$$script.py $(PRETRAINED); done
	TIERWISE_PRETRAINED=$(PRETRAINED) uv run pytest -m pretrained tests/pretrained $(ARGS)

##@ Develop

lint: ## Check style, types, layers and that generated files are current
	uv lock --check
	uv run ruff check . $(PYTHON_SCRIPTS)
	uv run ruff format --check . $(PYTHON_SCRIPTS)
	uv run mypy
	uv run lint-imports
	uv run hack/generate --check

lint-shell: ## Check the shell scripts (needs shellcheck)
	shellcheck --external-sources --check-sourced $(SHELL_SCRIPTS)

lint-lua: ## Check the gateway's Lua and its tests (needs luacheck)
	luacheck --quiet operator/tierwise/gateway/lua tests/gateway/lua

format: ## Format the Python code, and fix what ruff can
	uv run ruff check --fix-only . $(PYTHON_SCRIPTS)
	uv run ruff format . $(PYTHON_SCRIPTS)

generate: ## Write crds/ and the API reference from the resource types
	uv run hack/generate

golden: ## Write tests/gateway/golden from what the gateway renders now
	uv run python -m tests.gateway.test_golden

##@ Images (named by OPERATOR_IMAGE and DEVICE_IMAGE)

images: ## Build both with Docker, for this machine
	docker build --target operator --tag $(OPERATOR_IMAGE) .
	docker build --target device --tag $(DEVICE_IMAGE) .

push: ## Build both for PLATFORMS (amd64 and arm64) and push them
	docker buildx build --platform $(PLATFORMS) --target operator --tag $(OPERATOR_IMAGE) --push .
	docker buildx build --platform $(PLATFORMS) --target device --tag $(DEVICE_IMAGE) --push .

##@ Benchmarks (docs/benchmarks has their methods; ARGS goes to the script)

bench-planner: ## The planner beside the paper's baselines
	uv run python -m benchmarks.planner.run $(ARGS)

bench-sites: ## The choice of each client's edge, against every assignment and at 500 sites
	uv run python -m benchmarks.sites.run $(ARGS)

bench-steadiness: ## Objective against model loads, on a generated fleet and synthetic traces
	uv run python -m benchmarks.steadiness.run $(ARGS)

bench-fleet: ## The operator with many simulated nodes, on a real API server
	uv run python -m benchmarks.fleet.run $(ARGS)

bench-agent: ## An agent's memory, CPU and writes, in pods of a local cluster that is up
	hack/cluster exec control -- uv run --no-sync python -m benchmarks.agent.run $(ARGS)

bench-box: ## The memory of a whole installation on one node, in a local cluster that is up
	hack/cluster exec control -- uv run --no-sync python -m benchmarks.box.run $(ARGS)

bench-dataplane: ## The model server beside MLServer, and the gateway's latency
	uv run python -m benchmarks.dataplane.run $(ARGS)

bench-cap: ## What reaches the cloud in a minute of a tenfold burst against the cap on spending
	uv run python -m benchmarks.dataplane.run --only cap $(ARGS)

bench-capacity: ## Three real models at their planned rates; ARGS is the folder that examples/vision/export.py wrote
	uv run python -m benchmarks.capacity.run $(ARGS)

bench-deadlines: ## Late answers at and above capacity, with latency targets
	uv run python -m benchmarks.deadlines.run $(ARGS)

bench-cascades: ## Cascades against random splits on Fashion-MNIST, through real gateways
	uv run python -m benchmarks.cascades.run $(ARGS)
