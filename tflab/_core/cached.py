"""A property that is computed once, and whose computation makes no other thread wait."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class cached_property(functools.cached_property[_Value]):
    """Python's own, as it is from version 3.12 on.

    In 3.11 all objects of a class share one lock. An explorer's background job would rest with that lock in
    hand until the page is idle, while the page waits for the lock.
    """

    def __init__(self, function: Callable[[Any], _Value]) -> None:
        super().__init__(function)
        self.lock = contextlib.nullcontext()
