"""Whether the kernels vectorise, and their share of this core's peak.

Each is compiled afresh so that its assembly can be read. Operations a node are counted from the
source, for Burgers' flux; a fused multiply-add counts as two.
"""

import os
import re
import tempfile
from functools import partial

import numpy as np
from common import child, median, table, timed

CELLS = 2**12  # in cache, so that this measures the kernels and not the memory


def multiply_add_peak():
    import numba

    @numba.njit(fastmath={"contract"})
    def chains(values, rounds):
        for _ in range(rounds):
            for i in range(values.size):
                x = values[i]
                a, b, c, d, e, f = x + 1, x + 2, x + 3, x + 4, x + 5, x + 6
                for _ in range(8):
                    a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
                values[i] = 1e-3 * (a + b + c + d + e + f) + 0.5

    values = np.full(1024, 0.5)
    return 2 * 49 * 1024 * 1000 / min(timed(lambda: chains(values, 1000)) for _ in range(50))


def measure():
    from relaxpetsc import Problem
    from relaxpetsc.expressions.compiler import compiled
    from relaxpetsc.parallel.partition import Partition
    from relaxpetsc.parallel.runtime import MPI
    from relaxpetsc.problem.method import Method
    from relaxpetsc.schemes.hats.basis.quadrature_kernels import PAD, moment_slopes
    from relaxpetsc.schemes.planning import plan

    def scheme(**method):
        setup = plan([Problem()], Method(cells=CELLS, **method))[0].setup
        made = setup.kind(setup, Partition(MPI.COMM_SELF, CELLS))
        return made, made.initial()

    peak = multiply_add_peak()
    (dae, state), out = scheme(), np.zeros((2, CELLS))
    limited, u = scheme(scheme="lumped", epsilon=0)
    relaxed, w = scheme(scheme="lumped", epsilon=0, limiter="none")
    time = 0.3 * dae.setup.mesh.spacing / (2 * dae.setup.speed)
    moments, slopes = dae.quadrature.functions
    padded, link = np.pad(state, ((0, 0), (PAD, PAD)), mode="wrap"), dae.quadrature.link
    integrate = partial(
        compiled(moment_slopes, MPI.COMM_SELF), link, *padded, 0.3, dae._relaxing, np.zeros(7)
    )
    work = [
        ("lumped step, limited", limited._advance, lambda: limited.advance(u, 640), 640, 23),
        ("lumped step, no limiter", relaxed._advance, lambda: relaxed.advance(w, 640), 640, 10),
        ("dae relaxation integrals", moments, lambda: dae.subtract_forcing(time, state, out), 1, 77),
        ("dae Jacobian integrals", slopes, lambda: integrate(dae._slopes, 0), 1, 135),
        ("those, the band and its LU", dae._factor_interior, lambda: dae.linearise(time, state, 1e3), 1, 232),
    ]
    rows = []
    for name, kernel, action, steps, operations in work:
        is_c = not hasattr(kernel, "signatures")
        assembly = kernel._library.get_asm_str() if is_c else kernel.inspect_asm(kernel.signatures[0])
        packed = re.findall(r"v(?:fn?m\w+|add|sub|mul|min|max)pd.*?%([xyz])mm", assembly)
        width = {"x": 2, "y": 4, "z": 8}[max(packed)] if len(packed) > 4 else 1
        a_node = median(lambda action=action: timed(action), 201) / steps / CELLS
        rows.append([name, width, f"{1e9 * a_node:.2f}", operations, f"{operations / a_node / peak:.0%}"])
    header = ["kernel", "doubles an instruction", "ns a node", "operations a node", "share of peak"]
    print(table(f"Kernels, against a peak of {peak / 1e9:.0f} Gflop/s in fused multiply-adds", header, rows))


def run(_folder):
    return child(__file__)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        measure()
