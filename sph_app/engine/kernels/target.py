"""The kind of processor that a bundle's kernels are compiled for."""

import os

import llvmlite.binding as llvm
import numba

from sph_app.engine.kernels.cache import host_features

# The level x86-64-v3 of the System V ABI, which most processors have had since 2015.
_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"


def common_processor() -> str | None:
    """LLVM's name for it; None if this processor could not run such code."""
    if (triple := llvm.get_process_triple()).startswith(("arm64", "aarch64")):
        return "apple-m1" if "apple" in triple else "generic"
    present = set(host_features().split(","))
    return "x86-64-v3" if {f"+{each}" for each in _V3.split()} <= present else None


def compile_for_common_processor() -> None:
    """Call it before any kernel is defined. A user's own NUMBA_CPU_NAME stands."""
    if not os.environ.get("NUMBA_CPU_NAME") and (name := common_processor()):
        os.environ.update(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES="")
        numba.config.reload_config()
