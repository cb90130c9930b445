import pytest
import torch

import ioplan


def uses(workload):
    sizes = {key: block.size for key, block in workload.blocks.items()}
    return [(s.label, *([sizes[key] for key in keys] for keys in (s.read, s.update, s.create))) for s in workload.steps]


def test_sizes_views_changes_and_lifetimes():
    a, b = torch.ones(2, 3), torch.ones(3, 5)
    with ioplan.torch.record(cached=True) as workload:
        product = a @ b
        product[0].add_(1)
        product.t_()
        total = product.sum()
        del product
    assert uses(workload) == [
        ("mm", [24, 60], [], [40]), ("select", [], [], []), ("add_", [], [40], []), ("t_", [], [], []), ("sum", [40], [], [4]),
    ]
    assert [(block.cached, block.temporary) for block in workload.blocks.values()] == [
        (True, False), (True, False), (False, True), (False, False),
    ]
    assert total == 35 and all(step.duration_ns > 0 for step in workload.steps)


def test_freed_memory_that_is_used_again_is_a_new_block():
    with ioplan.torch.record() as workload:
        for _ in range(20):
            torch.tensor([1.0, 2.0]).neg()
    assert len(workload.blocks) == 40 and workload.peak_bytes == 16
    assert all(block.temporary for block in workload.blocks.values())


def test_an_output_argument_is_changed():
    a, out = torch.ones(4), torch.empty(0)
    with ioplan.torch.record() as workload:
        torch.add(a, a, out=out)
        torch.add(a, a, out=out)
    assert uses(workload) == [("add", [16], [], [16]), ("add", [16], [16], [])]


def test_training_updates_the_parameters_and_the_running_statistics():
    model = torch.nn.Sequential(torch.nn.Conv2d(1, 2, 3), torch.nn.BatchNorm2d(2), torch.nn.ReLU(inplace=True))
    optimizer = torch.optim.SGD(model.parameters(), lr=0.1)
    with ioplan.torch.record(model) as workload:
        model(torch.randn(2, 1, 8, 8)).sum().backward()
        optimizer.step()
    assert {key for step in workload.steps for key in step.update} >= set(model.state_dict())
    assert "convolution_backward" in [step.label for step in workload.steps]


def test_what_is_left_out_is_said():
    sparse = torch.eye(2).to_sparse()
    with pytest.warns(UserWarning, match="sparse_coo"), ioplan.torch.record():
        sparse.neg()


def test_the_manual(run_page):
    run_page("python.md", lambda code: "torch" in code)


def test_the_guide(run_page):
    run_page("guides/model-memory.md")
