"""Compile the kernels that pyproject.toml lists on every core."""

import os

from Cython.Build import cythonize
from setuptools import setup
from setuptools.command.build_ext import build_ext

# Cython writes this module. It holds the support code that every kernel would otherwise repeat.
RUNTIME = "conicmodel.program.kernels.runtime"


class BuildInParallel(build_ext):
    """Runs Cython first, on its own, as it must not be run from several threads."""

    def build_extensions(self) -> None:
        """Translate every kernel to C, and then compile them side by side."""
        translated = cythonize(self.extensions, shared_utility_qualified_name=RUNTIME)
        sources = {kernel.name: kernel.sources for kernel in translated}
        for kernel in self.extensions:
            kernel.sources = sources[kernel.name]
        self.parallel = os.cpu_count()
        super().build_extensions()


setup(cmdclass={"build_ext": BuildInParallel})
