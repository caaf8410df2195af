from conicmodel.arrays import Floats, Ints
from conicmodel.solvers.ipm.kernels.scaling import Kernel

class PSDKernel(Kernel):
    inverse: Floats
    partner: Floats
    def __init__(self, orders: Ints) -> None: ...
