from conicmodel.arrays import Floats, Sparse

def largest(v: Floats) -> float: ...

class Measures:
    residual: Floats
    Px: Floats
    cost: float
    gain: float
    curvature: float
    products: float
    tau: float
    kappa: float
    x_size: float
    u_size: float
    dual_error: float
    primal_error: float
    farkas_error: float
    descent_error: float

class Equations:
    def __init__(self, c: Floats, h: Floats, P: Sparse, G: Sparse) -> None: ...
    def left_sides(self, v: Floats) -> Floats: ...
    def measure(self, v: Floats) -> Measures: ...
