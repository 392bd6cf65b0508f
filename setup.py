"""Build the Cython core, with OpenMP where the compiler has it."""

from __future__ import annotations

import os
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CORE = Path("pcdm_learn/_core")
SHARED = "pcdm_learn._core._cython"  # Cython's memoryview code, compiled once for all modules
SANITIZE = os.environ.get("PCDM_SANITIZE") == "1"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "initializedcheck": SANITIZE,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
}
PROBE = "#include <omp.h>\nint probe(void) { return omp_get_max_threads(); }\n"


class BuildCore(build_ext):
    def openmp_flags(self) -> tuple[list[str], list[str]]:
        if os.environ.get("PCDM_OPENMP") == "0":
            return [], []
        if self.compiler.compiler_type == "msvc":
            return ["/openmp"], []
        candidates = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(PROBE)
            for compiling, linking in candidates:
                try:
                    objects = self.compiler.compile([str(source)], folder, extra_postargs=compiling)
                    library = str(Path(folder, "probe.so"))
                    self.compiler.link_shared_object(objects, library, extra_postargs=linking)
                except (CompileError, LinkError):
                    continue
                return compiling, linking
        print("OpenMP was not found: pcdm_learn will run on one thread.", file=sys.stderr)
        return [], []

    def translate(self) -> None:
        """Cython runs only now, since an sdist and the metadata need no C."""
        translated = cythonize(
            self.extensions,
            nthreads=self.parallel if sys.platform == "linux" else 0,
            shared_utility_qualified_name=SHARED,
            build_dir="build/checked" if SANITIZE else "build/cython",
            compiler_directives=DIRECTIVES,
        )
        settings = {extension.name: vars(extension) for extension in translated}
        for extension in self.extensions:  # in place, since setuptools has annotated them
            vars(extension).update(settings[extension.name])

    def build_extensions(self) -> None:
        self.parallel = os.cpu_count()
        self.translate()
        compiling, linking = self.openmp_flags()
        if self.compiler.compiler_type != "msvc":
            compiling += ["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno"]
            compiling += ["-Wno-unused-function"]
        if SANITIZE:
            checks = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
            compiling += [*checks, "-O1", "-g1", "-fno-wrapv"]
            linking += checks
        for extension in self.extensions:
            extension.extra_compile_args += compiling
            extension.extra_link_args += linking
        super().build_extensions()


extensions = [
    Extension(
        f"pcdm_learn._core.{source.stem}",
        [source.as_posix()],
        include_dirs=[str(CORE)],
        depends=[header.as_posix() for header in CORE.glob("*.h")],
    )
    for source in sorted(CORE.glob("*.pyx"))
]
extensions.append(Extension(SHARED, [(CORE / "_cython.c").as_posix()]))

if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(cmdclass={"build_ext": BuildCore}, ext_modules=extensions)
