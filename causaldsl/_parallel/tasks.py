"""A task as bytes that can travel to another process, and the one way in which every task is run."""

from __future__ import annotations

import functools
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from causaldsl._base.errors import CausalDSLError

_LARGE = 1 << 16
_NOT_PORTABLE = "put the learner in a package that every worker has, or run without jobs and a scheduler"

# Learners are seeded through global generators, so a worker with several threads must still run one task at a time.
_turn = threading.Lock()
_unpacked: dict[str, Any] = {}


class WorkerLost(Exception):
    """A worker ended, and took tasks or data with it. They can be sent again."""


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread(wanted: bool = True) -> AbstractContextManager:
    """Hold numerical libraries to one thread, so that a result cannot depend on where it was computed."""
    return _thread_pools(len(sys.modules)).limit(limits=1) if wanted else nullcontext()


def portable(function: Callable[[Any, Any], Any], shared: Any) -> Callable[[Any], Any]:
    """`function(shared, item)` as a function of the item, which treats floating-point errors as its caller does."""
    import numpy as np

    return functools.partial(_call, function, shared, np.geterr())


def _call(function: Callable[[Any, Any], Any], shared: Any, errors: Any, item: Any) -> Any:
    import numpy as np

    with one_thread(), np.errstate(**errors):
        return function(shared, item)


def pack(value: Any, apart: bool = False) -> list[memoryview]:
    """The pickle of a value and then, if `apart`, the memory of each of its large arrays, which is not copied."""
    import cloudpickle

    arrays: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if not apart or buffer.raw().nbytes < _LARGE:
            return True
        arrays.append(buffer.raw())
        return False

    try:
        return [memoryview(cloudpickle.dumps(value, protocol=5, buffer_callback=stays_inside)), *arrays]
    except MemoryError:
        raise
    except Exception as error:
        raise CausalDSLError(f"the work cannot be sent between processes: {error}", help=_NOT_PORTABLE) from error


def perform(key: str, parts: Callable[[], Sequence[Any]], item: bytes) -> bytes:
    """In a worker: run one item, and give its result or exception for `outcome`. Each `key` is unpacked once."""
    with _turn:
        try:
            if key not in _unpacked:
                _unpacked.clear()
                _unpacked[key] = _unpack(parts())
            return bytes(pack((_unpacked[key](_unpack([item])), None))[0])
        except Exception as error:
            if not isinstance(error, CausalDSLError):
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
            return bytes(pack((None, error))[0])


def outcome(answer: bytes) -> Any:
    """Return or raise what the task did."""
    result, error = pickle.loads(answer)
    if error is not None:
        raise error
    return result


def _unpack(parts: Sequence[Any]) -> Any:
    try:
        return pickle.loads(parts[0], buffers=parts[1:])
    except MemoryError:
        raise
    except Exception as error:
        raise CausalDSLError(
            f"a worker cannot load its work: {type(error).__name__}: {error}", help=_NOT_PORTABLE
        ) from error
