from conicmodel.arrays import Ints
from conicmodel.solvers.ipm.kernels.scaling import Kernel

class LorentzKernel(Kernel):
    def __init__(self, starts: Ints, largest_dense: int) -> None: ...
