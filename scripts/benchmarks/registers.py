"""Cross-compile the default's kernels, and print the share of their vector instructions that touch the stack.

Eight lanes are compiled for AVX2 and NEON. Under SCS_LANES=16, sixteen are, for AVX-512 and AVX2.
"""

import re
from typing import Any

import numba
from llvmlite import binding

from scs_lightning.cpu.compiling import LANES
from scs_lightning.internals.numba import OPTIONS, assembly
from scs_lightning.representations.wph.adjoint import pull_back
from scs_lightning.representations.wph.analysis import analyse
from scs_lightning.restorers.patches.matching import find_groups
from scs_lightning.restorers.patches.regression import regress_groups

from .timing import row, warm_up

# The triple, the CPU, and what marks a vector register and the stack in its assembly.
_TARGETS = {
    "AVX2": ("x86_64-linux-gnu", "haswell", r"%ymm", r"\(%r[sb]p\)"),
    "AVX-512": ("x86_64-linux-gnu", "skylake-avx512", r"%zmm", r"\(%r[sb]p\)"),
    "NEON": ("arm64-apple-macosx", "apple-m1", r"\.4s|\.16b|\.2d|\bq\d", r"\[(sp|x29)"),
}


def portable_code(kernel: Any) -> str:
    """Compiled anew, since code from the cache cannot be inspected."""
    (signature,), fresh = kernel.signatures, numba.njit(**OPTIONS)(kernel.py_func)
    fresh.compile(signature)
    return re.sub(r"(?m)^target .*$", "", fresh.inspect_llvm(signature))


def main() -> None:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    warm_up()
    for kernel in (analyse, pull_back, find_groups, regress_groups):
        code, shares = portable_code(kernel), []
        for name in ("AVX2", "NEON" if LANES == 8 else "AVX-512"):
            triple, cpu, vector, stack = _TARGETS[name]
            lines = [line for line in assembly(code, triple, cpu).splitlines() if re.search(vector, line)]
            shares.append(f"{name} {sum(bool(re.search(stack, line)) for line in lines) / len(lines):.0%}")
        row(kernel.__name__, *shares)


if __name__ == "__main__":
    main()
