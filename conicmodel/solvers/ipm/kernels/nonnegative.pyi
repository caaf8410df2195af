from conicmodel.solvers.ipm.kernels.scaling import Kernel

class NonnegativeKernel(Kernel):
    def __init__(self, size: int) -> None: ...
