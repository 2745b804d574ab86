"""One multigrid cycle, run by PETSc's PCMG: a coarse correction, then smoothing."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from lqcd_trace.dirac.petsc import Owner, PETSc, Shell, default_options, shell_matrix
from lqcd_trace.dirac.stencil import Stencil
from lqcd_trace.lattice.lanes import BATCH
from lqcd_trace.solvers.even_odd import EvenOdd
from lqcd_trace.solvers.gcr import Inverse
from lqcd_trace.solvers.transfer import Transfer


def _scalars(batch: np.ndarray) -> np.ndarray:
    return batch.reshape(-1).view(PETSc.ScalarType)


def _vec(batch: np.ndarray) -> Any:
    # A Vec only carries a batch's memory and the stencils do all communication, so PETSc needs no other ranks.
    return PETSc.Vec().createWithArray(_scalars(batch), comm=PETSc.COMM_SELF)


class _BatchShell(Shell):
    def __init__(self, action: Callable[..., object], out_components: int, in_components: int) -> None:
        def on_batches(out: np.ndarray, x: np.ndarray) -> None:
            action(
                out.view(np.float32).reshape(-1, out_components, 2, BATCH),
                x.view(np.float32).reshape(-1, in_components, 2, BATCH),
            )

        super().__init__(on_batches)

    # PETSc tells a transfer from its transpose by their sizes, and so guesses where the two lattices' are equal.
    multTranspose = Shell.mult

    def solve(self, ksp: Any, b: Any, x: Any) -> None:
        self.mult(ksp, b, x)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)


class Cycle:
    """Approximates S^-1 on the even sites. A coarse solve that is itself preconditioned by a cycle makes a K-cycle."""

    def __init__(
        self,
        system: EvenOdd,
        transfer: Transfer,
        coarse: Stencil,
        coarse_solve: Inverse,
        weights: tuple[float, ...],
        depth: int,
    ) -> None:
        own = Owner()
        weakref.finalize(self, own.close)
        # These two get other memory with each call.
        self._b, self._x = (own(_vec(system.stencil.work[0][: system.even_sites])) for _ in range(2))
        coarse_b, coarse_x = own(_vec(coarse.new_batch())), own(_vec(coarse.new_batch()))
        n, m = system.stencil.components, coarse.components
        fine_side, coarse_side = (n, self._b.getSize()), (m, coarse_b.getSize())

        def matrix(action: Callable[..., object], rows: tuple[int, int], columns: tuple[int, int]) -> Any:
            return own(
                shell_matrix(_BatchShell(action, rows[0], columns[0]), rows[1], columns[1], PETSc.COMM_SELF)
            )

        prefix = f"level{depth}_"
        self._pc = pc = own(PETSc.PC().create(PETSc.COMM_SELF))
        pc.setOptionsPrefix(prefix)
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGType(PETSc.PC.MGType.KASKADE)
        operators = matrix(coarse.apply, coarse_side, coarse_side), matrix(system.apply, fine_side, fine_side)
        pc.setOperators(operators[1])
        pc.setMGInterpolation(1, matrix(transfer.prolong, fine_side, coarse_side))
        pc.setMGRestriction(1, matrix(transfer.restrict, coarse_side, fine_side))
        pc.setMGRhs(0, coarse_b)
        pc.setMGX(0, coarse_x)
        solves = _BatchShell(coarse_solve, m, m), _BatchShell(lambda x, b: system.smooth(x, b, weights), n, n)
        for level, (operator, solve) in enumerate(zip(operators, solves, strict=True)):
            ksp = own(pc.getMGSmoother(level))
            ksp.setOperators(operator)
            ksp.setType("python")
            ksp.setPythonContext(solve)
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
            ksp.setInitialGuessNonzero(True)
            own(ksp.getPC()).setType("none")
        # Nested cycles would share these events' names, and blur the outer one's times.
        with default_options(prefix, {"pc_mg_log": depth == 0}):
            pc.setFromOptions()
            pc.setUp()

    def __call__(self, x: np.ndarray, b: np.ndarray) -> None:
        self._b.placeArray(_scalars(b))
        self._x.placeArray(_scalars(x))
        self._pc.apply(self._b, self._x)
        self._b.resetArray()
        self._x.resetArray()
