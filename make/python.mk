# Debian's Python, which sees Debian's packages.
PYTHON          ?= /usr/bin/python3
PYTHON_PACKAGES := /usr/lib/python3/dist-packages

.PHONY: python-tools python-package test-python test-torch lint-python

python-tools:
	@scripts/need protoc protobuf-compiler protobuf
	@scripts/need /usr/include/google/protobuf/duration.proto libprotobuf-dev
	@scripts/need $(PYTHON_PACKAGES)/grpc python3-grpcio
	@scripts/need $(PYTHON_PACKAGES)/google/protobuf python3-protobuf
	$(PYTHON) client/python/generate.py

python-package: build python-tools ## Make client/python importable, with today's binary in it
	mkdir -p client/python/ioplan/bin
	ln -f bin/ioplan client/python/ioplan/bin/ioplan

test-python: python-package ## Test the Python package, without PyTorch
	@scripts/need $(PYTHON_PACKAGES)/pytest python3-pytest
	@scripts/need $(PYTHON_PACKAGES)/numpy python3-numpy
	@scripts/need openssl openssl
	cd client/python && $(PYTHON) -m pytest -q --ignore tests/test_torch.py

test-torch: python-package ## Test the recorder, and take a model from the installed wheel to its curve (installs PyTorch)
	@scripts/need $(PYTHON_PACKAGES)/pytest python3-pytest
	@scripts/need $(PYTHON_PACKAGES)/torch python3-torch
	cd client/python && $(PYTHON) -m pytest -q tests/test_torch.py
	$(MAKE) wheel PLATFORMS=$(THIS_PLATFORM)
	PYTHON=$(PYTHON) scripts/test-wheel model_memory.py

lint-python: python-tools
	@scripts/need /usr/bin/flake8 flake8
	@scripts/need /usr/bin/mypy mypy
	cd client/python && /usr/bin/flake8 . ../../examples/python && /usr/bin/mypy
