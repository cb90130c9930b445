# The folder of public workloads, and a folder on the disk to measure.
WORKLOADS ?= ../shared/workloads
DISK_DIR  ?= bin

.PHONY: bench-rehearse bench-calibrate

bench-rehearse: build ## Compare predicted and measured times, on the disk of DISK_DIR and over HTTP (about five minutes)
	go run ./internal/cmd/rehearsals bin/ioplan $(WORKLOADS) $(DISK_DIR)

bench-calibrate: build ## Repeat the measurements of calibrate with fio
	@scripts/need fio fio fio
	scripts/against-fio bin/ioplan $(DISK_DIR)
