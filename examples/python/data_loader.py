"""Feed three epochs over shuffled shards through a cache that holds some of them."""

import random
import tempfile
import time
from pathlib import Path

import ioplan

SHARDS, EPOCHS, SHARD_BYTES = 40, 3, 256 << 10
WORK, LATENCY = 0.005, 0.020


def main(folder: Path) -> None:
    shards = [f"shard-{number:03}" for number in range(SHARDS)]
    for number, name in enumerate(shards):
        (folder / name).write_bytes(bytes([number]) * SHARD_BYTES)

    def load(name: str) -> bytes:
        time.sleep(LATENCY)  # As if the folder were an object store.
        return (folder / name).read_bytes()

    shuffler = random.Random(1)
    order = [name for _ in range(EPOCHS) for name in shuffler.sample(shards, SHARDS)]
    plan = ioplan.solve(
        order, cache="4MiB", block_size=SHARD_BYTES, service_time=WORK, bandwidth="200MB/s", latency=LATENCY, time_limit="1s"
    )

    start = time.perf_counter()
    with ioplan.Prefetcher(plan, load) as steps:
        for name, step in zip(order, steps, strict=True):
            assert step[name] == bytes([shards.index(name)]) * SHARD_BYTES
            time.sleep(WORK)
    print(f"{len(order)} steps and {plan.fetch_count} loads")
    print(f"predicted {plan.elapsed_time / 1e9:.2f} s, measured {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
