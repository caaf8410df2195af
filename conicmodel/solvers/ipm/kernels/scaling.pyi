from conicmodel.arrays import Floats

class Kernel:
    weights: Floats
