"""A property that is worked out once, without making threads wait for each other."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

ValueT = TypeVar("ValueT")


class cached_property(functools.cached_property[ValueT]):  # noqa: N801
    """Python 3.11's holds one lock for all instances, so threads that simulate side by side would take turns."""

    def __init__(self, function: Callable[[Any], ValueT]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
