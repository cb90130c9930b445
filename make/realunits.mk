# The folder of public workloads that docs/real-units-method.md lists.
WORKLOADS ?= ../shared/workloads

.PHONY: gaps-real-units bench-real-units

gaps-real-units: ## Print the gaps of the solvers in real units, on the reference settings (about two minutes)
	go run ./internal/cmd/realgaps

bench-real-units: build ## Time the rules in real units, and auto on 2.8 million uses
	go test -run '^$$' -bench . ./solver/realunits/rules
	@scripts/need /usr/bin/time time
	/usr/bin/time -f 'Whole process  %e s, %M kB' bin/ioplan solve $(WORKLOADS)/experts-qwen.jsonl.gz --repeat 200 \
		--cache 500MiB --bandwidth 2.58GB/s --latency 600us --gap 2% --time-limit 30s
