from conicmodel.arrays import Floats, Ints, Sparse
from conicmodel.cones.base import Legs

WIDEST_SLACK: float

class DataScaler:
    def __init__(
        self,
        G: Sparse,
        P: Sparse,
        legs: Legs,
        groups: Ints,
        inequalities: slice,
        matrix_variables: Ints,
    ) -> None: ...
    def scales(
        self, G_values: Floats, h: Floats, c: Floats, P_values: Floats, as_written: bool = ...
    ) -> tuple[Floats, Floats, float]: ...
