import numpy as np
from numpy.typing import NDArray

from conicmodel.arrays import Floats, Ints

class SchurKernel:
    def __init__(
        self,
        orders: Ints,
        blocks: Ints,
        matrices: Ints,
        slot: Ints,
        column: Ints,
        row: NDArray[np.intc],
        col: NDArray[np.intc],
        value: Floats,
    ) -> None: ...
    def accumulate(self, U: Floats, V: Floats, sign: float, out: Floats) -> None: ...
