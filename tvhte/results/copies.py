"""Attributes that hand out copies, so that editing a result's table or list changes no result."""

from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import pandas as pd

T = TypeVar("T")
# From pandas 3 on, a shallow copy is safe to edit.
COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class Copied(Generic[T]):
    """An attribute that is set as usual, and read as a copy."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, result: object, value: T) -> None:
        vars(result)[self.name] = value

    def __get__(self, result: object, owner: type | None = None) -> T:
        return cast(T, self if result is None else _copy(vars(result)[self.name]))


class copied_property(cached_property[T]):
    """A cached property that is read as a copy."""

    def __set__(self, result: object, value: T) -> None:
        """Without this method, Python would read the cached value and bypass `__get__`."""
        vars(result)[str(self.attrname)] = value

    def __get__(self, result: Any, owner: type | None = None) -> Any:
        return self if result is None else _copy(super().__get__(result, owner))


def _copy(value: Any) -> Any:
    return value.copy(deep=not COPY_ON_WRITE) if isinstance(value, pd.DataFrame) else list(value)
