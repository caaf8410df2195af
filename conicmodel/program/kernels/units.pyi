from typing import Any

from conicmodel.arrays import Floats
from conicmodel.cones.base import Legs

def spread_sizes(
    starts: Any, columns: Any, values: Floats, constants: Floats, width: int, legs: Legs | None
) -> tuple[Floats, Floats]: ...
