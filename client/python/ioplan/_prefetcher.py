"""Follow a plan with the caller's own functions, by the rules of the Go package client/prefetcher."""

from __future__ import annotations

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ._course import Action, BlockId, Course
from ._errors import Error, OffPlanError, TransferError, invalid
from ._solve import Plan
from ._workload import Key, PlannedStep

T = TypeVar("T")
_NOTHING: Any = object()


@dataclass
class _Slot:
    value: Any = _NOTHING
    arriving: bool = False
    writing: bool = False
    dirty: bool = False
    leaving: bool = False


class Step(Mapping[Key, T]):
    """A step's blocks by key, until the next step is asked for. Assign to those that it creates; those that
    it updates may be assigned or changed in place."""

    def __init__(self, index: int, planned: PlannedStep, slots: dict[Key, _Slot]) -> None:
        self.index, self.label = index, planned.label
        self.read, self.update, self.create = planned.read, planned.update, planned.create
        self._slots: dict[Key, _Slot] | None = slots

    def _current(self) -> dict[Key, _Slot]:
        if self._slots is None:
            raise OffPlanError(f"step {self.index} has ended, and its blocks may be gone")
        return self._slots

    def __getitem__(self, key: Key) -> T:
        if (slot := self._current().get(key)) is None:
            raise OffPlanError(f"step {self.index} does not use block {key!r}")
        if slot.value is _NOTHING:
            raise OffPlanError(f"step {self.index} creates block {key!r}, so assign it before reading it")
        value: T = slot.value
        return value

    def __setitem__(self, key: Key, value: T) -> None:
        if key not in self.update and key not in self.create:
            raise OffPlanError(f"step {self.index} does not update or create block {key!r}")
        self._current()[key].value = value

    def __contains__(self, key: object) -> bool:
        return key in self._current()

    def __iter__(self) -> Iterator[Key]:
        return iter(self._current())

    def __len__(self) -> int:
        return len(self._current())


class Prefetcher(Generic[T]):
    """An iterator over a plan's steps, whose blocks threads load and store in the background.

    load(key) returns a block, and store(key, block) saves one. A temporary block of a later round has the
    key (key, round). At most `threads` calls run at once. The blocks held never exceed the plan's cache,
    going by their declared sizes.

    Dirty blocks that are not temporary are written back after the last step, and when a `with` block is left
    without an exception. Use `with` wherever the loop may end early.

    stall_time: the nanoseconds spent waiting for steps' blocks so far.
    """

    def __init__(
        self, plan: Plan, load: Callable[[Any], T], store: Callable[[Any, T], object] | None = None, *,
        threads: int = 32,
    ) -> None:
        self._course = course = Course(plan)
        if store is None and (
            any(action.kind == "write" for action in course.actions)
            or any(not course.temporary(key) for step in course.workload.steps for key in step.update + step.create)
        ):
            raise invalid("store", None, "the plan changes blocks, so give a function that saves one")
        if threads < 1:
            raise invalid("threads", threads, "it must be at least 1")
        self.stall_time = 0
        self._load, self._store = load, store
        self._pool = ThreadPoolExecutor(threads, "ioplan")
        self._steps = course.steps()
        self._step: Step[T] | None = None
        self._started = self._closed = False
        self._changed = threading.Condition()  # It guards all that follows.
        self._slots = {(key, 0): _Slot() for key in course.cached}
        self._held = sum(map(course.size, self._slots))
        self._waiting: dict[object, deque[Action]] = defaultdict(deque)
        self._completed: dict[object, int] = defaultdict(int)
        self._taken = self._ended = self._in_flight = 0
        self._stopped = False
        self._failure: Error | None = None

    def __enter__(self) -> Prefetcher[T]:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.close(write_back=kind is None)

    def __len__(self) -> int:
        return self._course.rounds * len(self._course.workload.steps)

    def __iter__(self) -> Prefetcher[T]:
        return self

    def __next__(self) -> Step[T]:
        if self._closed:
            raise StopIteration
        try:
            with self._changed:
                self._end_step()
                if upcoming := next(self._steps, None):
                    self._step = self._begin_step(*upcoming)
                    return self._step
        except BaseException:
            self.close(write_back=False)
            raise
        self.close()
        raise StopIteration

    def close(self, *, write_back: bool = True) -> None:
        """Stop, and wait for the calls under way. Before the plan's end, a change that a later step would have
        replaced by a create may already have been dropped."""
        if self._closed:
            return
        self._closed = True
        try:
            with self._changed:
                self._stopped = True
                if write_back:
                    self._await(lambda: not self._in_flight)
                    for block, slot in self._slots.items():
                        if slot.dirty and slot.value is not _NOTHING and not self._course.temporary(block[0]):
                            self._submit(block, True, None)
                    self._await(lambda: not self._in_flight)
        finally:
            self._pool.shutdown(cancel_futures=True)
            self._slots.clear()
            if self._step is not None:
                self._step._slots = None

    def _await(self, ready: Callable[[], object]) -> None:
        self._changed.wait_for(lambda: self._failure or ready())
        if self._failure:
            raise self._failure

    def _end_step(self) -> None:
        if (step := self._step) is None:
            return
        for key in step.create:
            if step._current()[key].value is _NOTHING:
                raise OffPlanError(f"step {step.index} was to create block {key!r}; assign it, as step[key] = value")
        step._slots, self._ended = None, step.index + 1

    def _begin_step(self, planned: PlannedStep, blocks: dict[Key, BlockId], needs: int) -> Step[T]:
        if not self._started:
            self._started = True
            for block in self._course.needed_at_start():
                self._submit(block, False, None)
            self._await(lambda: not self._in_flight)
        self._advance()
        since = time.perf_counter_ns()
        self._await(lambda: self._taken >= needs)
        slots = {key: self._slots[block] for key, block in blocks.items()}
        for slot in slots.values():
            self._await(lambda: not slot.arriving)
        for key in planned.update + planned.create:
            self._await(lambda: not slots[key].writing)
        self.stall_time += time.perf_counter_ns() - since
        for key in planned.update + planned.create:
            slots[key].dirty = True
        for key in planned.create:
            slots[key].value = _NOTHING
        return Step(self._ended, planned, slots)

    def _advance(self) -> None:
        actions = self._course.actions
        while not self._stopped and self._taken < len(actions) and self._take(actions[self._taken]):
            self._taken += 1

    def _take(self, action: Action) -> bool:
        """Return False if the action must wait."""
        block, size = action.block, self._course.size(action.block)
        if action.after_step > self._ended:
            return False
        if action.kind == "drop":
            self._slots[block].leaving = True
            self._drop_if_idle(block)
        elif action.kind == "write":
            self._slots[block].writing = True
        elif block in self._slots or self._held + size > self._course.capacity:
            return False
        else:
            self._slots[block] = _Slot(arriving=action.kind == "fetch")
            self._held += size
        if action.kind in ("fetch", "write"):
            self._waiting[action.lane].append(action)
            self._start_transfers(action.lane)
        return True

    def _drop_if_idle(self, block: BlockId) -> None:
        if (slot := self._slots[block]).leaving and not slot.arriving and not slot.writing:
            self._slots.pop(block).value = _NOTHING
            self._held -= self._course.size(block)

    def _start_transfers(self, lane: object) -> None:
        waiting = self._waiting[lane]
        while not self._stopped and waiting and waiting[0].after_transfers <= self._completed[lane]:
            action = waiting.popleft()
            self._submit(action.block, action.kind == "write", lane)

    def _submit(self, block: BlockId, write: bool, lane: object) -> None:
        """A lane of None is for the transfers before and after the plan."""
        self._in_flight += 1
        self._pool.submit(self._transfer, block, self._slots[block], write, lane)

    def _transfer(self, block: BlockId, slot: _Slot, write: bool, lane: object) -> None:
        key = block if block[1] else block[0]
        try:
            if not write:
                slot.value = self._load(key)
            elif self._store:
                self._store(key, slot.value)
        except BaseException as cause:  # Whatever it is, the caller must not be left waiting.
            error = TransferError(f"{'storing' if write else 'loading'} block {key!r} failed: {cause!r}")
            error.block, error.__cause__ = key, cause
            with self._changed:
                self._failure, self._stopped = self._failure or error, True
                self._changed.notify()
            return
        with self._changed:
            self._in_flight -= 1
            slot.arriving = slot.writing = slot.dirty = False
            if lane is not None:
                self._completed[lane] += 1
                self._drop_if_idle(block)
                self._start_transfers(lane)
                self._advance()
            self._changed.notify()
