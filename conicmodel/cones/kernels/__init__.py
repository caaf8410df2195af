"""The compiled mathematics of the cones. They are the first kernels that an import reaches."""

from importlib.util import find_spec

if find_spec(f"{__name__}.product") is None:
    raise ImportError(
        "conicmodel's compiled kernels are not built. In the checkout, run "
        "`python -m pip install -e .`, which needs a C compiler."
    )
