from conicmodel.arrays import Floats
from conicmodel.solvers.ipm.kernels.scaling import Kernel

class NonsymmetricKernel(Kernel):
    def __init__(self, alpha: Floats) -> None: ...
