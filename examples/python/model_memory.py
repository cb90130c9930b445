"""Record a training iteration, and print its slowdown against memory. It needs PyTorch."""

import torch

import ioplan


def main() -> None:
    model = torch.nn.Sequential(*(layer for _ in range(8) for layer in (torch.nn.Linear(256, 256), torch.nn.ReLU())))
    optimizer = torch.optim.SGD(model.parameters(), lr=0.01, momentum=0.9)
    batch = torch.randn(256, 256)

    def train() -> None:
        model(batch).square().mean().backward()
        optimizer.step()
        optimizer.zero_grad(set_to_none=True)

    train()  # First calls are slow, and make the optimizer's state.
    with ioplan.torch.record(model) as workload:
        train()

    least, peak = workload.least_cache_bytes, workload.peak_bytes
    caches = [least + (peak - least) * part // 4 for part in range(5)]
    curve = ioplan.compare(workload, cache=caches, bandwidth="200MB/s", repeat=3, solver="auto", time_limit="1s")
    print(f"{workload}\nMemory      Slowdown  Gap")
    for row in curve.rows:
        assert row.result and row.result.real_units, row.failure
        print(f"{row.cache_bytes / 2**20:6.2f} MiB  {row.result.real_units.slowdown:8.1%}  {row.gap:.1%}")
    stalls = [row.result.stall_time for row in curve.rows if row.result]
    assert stalls[0] > stalls[-1]


if __name__ == "__main__":
    main()
