"""Solve a small problem and print its schedule. Usage: solve.py HOST:PORT"""

import sys

import grpc

from ioplan.v1.instance_pb2 import Instance
from ioplan.v1.prefetch_pb2_grpc import PrefetchServiceStub
from ioplan.v1.solve_pb2 import VERDICT_OPTIMAL, SolveRequest, Verdict


def main(address: str) -> None:
    instance = Instance(requests=[10, 20, 10, 30, 20], cache_size=2, fetch_time=3)
    with grpc.insecure_channel(address) as channel:
        result = PrefetchServiceStub(channel).Solve(SolveRequest(instance=instance), timeout=60)

    for fetch in result.schedule:
        # An unset evict reads as 0, which is also a block id.
        slot = f"evicting {fetch.evict}" if fetch.HasField("evict") else "into a free slot"
        print(f"at {fetch.start}, fetch {fetch.block} {slot}")
    print(f"stall {result.stall_time}, {Verdict.Name(result.verdict)}")
    assert (result.stall_time, result.verdict) == (8, VERDICT_OPTIMAL)


if __name__ == "__main__":
    main(sys.argv[-1])
