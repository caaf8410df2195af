import numpy as np
from numpy.typing import NDArray

_Indices = NDArray[np.intc]
_Offsets = NDArray[np.int64]
_Values = NDArray[np.float64]

class Factor:
    entries: int
    flops: float
    def __init__(
        self,
        position: _Indices,
        first: _Indices,
        height: _Indices,
        row_starts: _Offsets,
        rows: _Indices,
        twigs: int,
    ) -> None: ...
    @property
    def memory(self) -> int: ...
    def allocate(self) -> None: ...
    def locate(self, rows: _Indices, cols: _Indices) -> _Offsets: ...
    def load(self, places: _Offsets, values: _Values) -> None: ...
    def add_cliques(
        self, starts: _Offsets, members: _Indices, ranks: _Indices, values: _Values
    ) -> None: ...
    def factor(self, signs: _Values, rounding: float) -> float: ...
    def solve(self, b: _Values, other: _Values | None = None) -> None: ...
