"""The numbers by which programs tell expressions and constraints apart."""

from __future__ import annotations

import itertools
from typing import Any

next_id = itertools.count(1).__next__


class Numbered:
    """Has an `id`, which is drawn when it is first asked for, so that building costs nothing."""

    __slots__ = ("_id",)

    @property
    def id(self) -> int:
        """A number that no other expression or constraint has. A deep copy gets its own."""
        if not hasattr(self, "_id"):
            self._id: int = next_id()
        return self._id

    @id.setter
    def id(self, number: int) -> None:
        self._id = number


class SavedId(int):
    """An id in an object's state. A pickle keeps it, and a deep copy draws another."""

    def __deepcopy__(self, memo: Any) -> int:
        return next_id()

    def __reduce__(self) -> tuple[Any, ...]:
        return int, (int(self),)
