from conicmodel.arrays import Floats, Ints
from conicmodel.solvers.ipm.kernels.scaling import Kernel

class PSDKernel(Kernel):
    inverse: Floats
    partner: Floats
    def __init__(self, orders: Ints) -> None: ...
    def sample(self, support: Ints, values: Floats) -> Floats: ...
