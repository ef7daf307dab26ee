"""Builds the extension, with OpenMP if the compiler has it. The metadata is in pyproject.toml."""

from __future__ import annotations

import os
import sys
import tempfile
from glob import glob
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError

OPENMP_PROBE = """
#include <omp.h>
int main(void)
{
    int threads = 0;
#pragma omp parallel reduction(+ : threads)
    threads += 1;
    return threads > omp_get_max_threads();
}
"""

# No -march=native and no -ffast-math: the wheel must run on any CPU of its kind, and a cell must
# get the same bits in a vector loop as in the scalar loop that finishes the row.
UNIX_FLAGS = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
UNIX_FLAGS += ["-fvisibility=hidden", "-Wall", "-Wextra"]
MSVC_FLAGS = ["/std:c11", "/O2", "/fp:precise"]


def openmp_candidates(is_msvc: bool) -> list[tuple[list[str], list[str]]]:
    """Flags to compile and to link with, in the order in which to try them."""
    if is_msvc:
        return [(["/openmp"], [])]
    candidates = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
    if sys.platform == "darwin":  # Apple's compiler ships without the runtime; Homebrew has it
        for prefix in ("/opt/homebrew/opt/libomp", "/usr/local/opt/libomp"):
            compile_flags = ["-Xpreprocessor", "-fopenmp", f"-I{prefix}/include"]
            candidates.append((compile_flags, [f"-L{prefix}/lib", "-lomp"]))
    return candidates


class BuildExtension(build_ext):
    def builds_with(self, compile_flags: list[str], link_flags: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_flags)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=link_flags)
            except CCompilerError:
                return False
        return True

    def build_extensions(self) -> None:
        is_msvc = self.compiler.compiler_type == "msvc"
        openmp = next((c for c in openmp_candidates(is_msvc) if self.builds_with(*c)), None)
        if openmp is None:
            self.warn("the compiler has no OpenMP, so rdcore will run on one thread")
        compile_flags, link_flags = openmp or ([], [])
        if os.environ.get("RDCORE_WERROR"):
            compile_flags = [*compile_flags, "/WX" if is_msvc else "-Werror"]
        for extension in self.extensions:
            extension.extra_compile_args += (MSVC_FLAGS if is_msvc else UNIX_FLAGS) + compile_flags
            extension.extra_link_args += link_flags + ([] if is_msvc else ["-lm"])
        super().build_extensions()


native = Extension(
    "rdcore._core.native",
    sources=["rdcore/_core/native.pyx", *sorted(glob("src_c/*.c"))],
    depends=sorted(glob("src_c/*.h")),
    include_dirs=["src_c"],
)

setup(ext_modules=cythonize([native], build_dir="build"), cmdclass={"build_ext": BuildExtension})
