"""One window of eigenpairs of A^H A, by SLEPc's LOBPCG with the multigrid as preconditioner."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lqcd_trace.deflation.ritz import normal_product
from lqcd_trace.dirac.petsc import COMPLEX_SCALARS, Owner, PETSc, Shell, SLEPc, default_options, shell_matrix
from lqcd_trace.errors import RunError, Stopped
from lqcd_trace.lattice.vectors import (
    fill_with_noise,
    gram,
    norms,
    orthonormalising_matrix,
    project_out,
    rotate,
)
from lqcd_trace.solvers.multigrid import Multigrid

_PREFIX = "svd_"
_SOLVE_TOLERANCE = 0.1


class _BlockShell(Shell):
    """These methods let LOBPCG multiply a whole block at once."""

    def productSetFromOptions(self, _: Any, kind: str, *__: Any) -> bool:
        return kind == "AB"

    def productSymbolic(self, _: Any, product: Any, __: str, matrix: Any, block: Any, ___: Any) -> None:
        if product.getType() is None:
            product.setSizes((matrix.getSizes()[0], block.getSizes()[1]))
            product.setType("dense")
        product.setUp()
        product.assemble()

    def productNumeric(self, matrix: Any, product: Any, _: str, __: Any, block: Any, ___: Any) -> None:
        self.matApply(matrix, block, product)


def _apply_normal_inverse(multigrid: Multigrid, out: np.ndarray, vectors: np.ndarray) -> None:
    """Roughly (A^H A)^-1 = A^-1 g5 A^-1 g5; without coarse levels, the identity."""

    def hermitian_solve(x: np.ndarray, b: np.ndarray) -> None:
        b[:, 6:] *= -1
        multigrid.gcr(x, b, _SOLVE_TOLERANCE)

    steps = (hermitian_solve, hermitian_solve) if multigrid.levels else ()
    multigrid.operator.single.on_vectors(vectors, *steps, out=out)


def improve_window(
    multigrid: Multigrid,
    window: np.ndarray,
    locked: np.ndarray,
    wanted: int,
    tolerance: float,
    steps: int,
    pulse: Callable[[], None],
) -> int:
    """Iterates on an orthonormal window, in place and orthogonal to the locked vectors, until its first `wanted`
    vectors have converged or `steps` are taken. Returns the number of steps.

    Calls `pulse` at each step, which may raise on all ranks together.
    """
    operator = multigrid.operator
    domain = operator.domain
    taken, closing = 0, False
    stops: list[Exception] = []

    def as_vectors(rows: np.ndarray) -> np.ndarray:
        return rows.view(complex).reshape(len(rows), domain.sites, 12)

    def multiply(out: np.ndarray, x: np.ndarray) -> None:
        normal_product(operator.double, as_vectors(x), as_vectors(out))
        # No step can remove the residual's part along the locked vectors, so it must not keep us iterating.
        if taken:
            project_out(domain, locked, as_vectors(out))

    def precondition(out: np.ndarray, x: np.ndarray) -> None:
        nonlocal taken
        taken += 1
        if closing:
            # A step lowers the eigenvalues but may raise the residuals; along noise it changes next to nothing.
            fill_with_noise(domain, as_vectors(out), ["closing"])
        else:
            _apply_normal_inverse(multigrid, as_vectors(out), as_vectors(x))
        for _ in range(2):
            before = norms(domain, as_vectors(out))
            project_out(domain, locked, as_vectors(out))
            if not len(locked) or (norms(domain, as_vectors(out)) > before / 10).all():
                break

    # With real scalars SLEPc sees v and iv as two eigenvectors.
    copies = 1 if COMPLEX_SCALARS else 2
    block = copies * len(window)

    def stop(eps: Any, _: int, __: int, converged: int, ___: int) -> int:
        nonlocal closing
        try:
            pulse()
        except (Stopped, RunError) as error:
            # Raised through SLEPc, it would be reported as a fault of SLEPc's.
            stops.append(error)
            return SLEPc.EPS.ConvergedReason.CONVERGED_USER
        if converged == block:
            return SLEPc.EPS.ConvergedReason.CONVERGED_TOL
        # SLEPc hands back converged vectors only. We want the others too, as the next window's start, so after
        # one closing step any residual counts as converged.
        if closing := converged >= copies * wanted or taken + 1 >= steps:
            eps.setTolerances(1e300)
        return SLEPc.EPS.ConvergedReason.CONVERGED_ITERATING

    with Owner() as own:
        size = window[0].size * copies
        matrix = own(shell_matrix(_BlockShell(multiply), size, size, domain.comm))
        eps = _lobpcg(own, matrix, Shell(precondition), block, tolerance)
        eps.setStoppingTest(stop)
        starts = window if COMPLEX_SCALARS else np.stack([window, 1j * window], axis=1)
        rows = starts.reshape(block, -1).view(PETSc.ScalarType)
        vecs = [
            own(PETSc.Vec().createWithArray(row, (size, matrix.getSize()[0]), comm=domain.comm))
            for row in rows
        ]
        eps.setInitialSpace(vecs)
        eps.solve()
        if stops:
            raise stops[0]
        for number in range(eps.getConverged()):
            eps.getEigenvector(number, vecs[number])
    if not COMPLEX_SCALARS:
        doubled = as_vectors(rows)
        strongest = orthonormalising_matrix(gram(domain, doubled, doubled), 1e-8)[:, : len(window)]
        window[...] = rotate(doubled, domain.agree(strongest))
    return taken


def _lobpcg(own: Owner, matrix: Any, preconditioner: Shell, block: int, tolerance: float) -> Any:
    matrix.setOption(PETSc.Mat.Option.HERMITIAN, True)
    eps = own(SLEPc.EPS().create(matrix.getComm()))
    eps.setOptionsPrefix(_PREFIX)
    eps.setOperators(matrix)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setType(SLEPc.EPS.Type.LOBPCG)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    eps.setDimensions(block)
    eps.setLOBPCGBlockSize(block)
    eps.setLOBPCGRestart(1.0)
    eps.setTolerances(tolerance)
    transform = own(eps.getST())
    transform.setType(SLEPc.ST.Type.PRECOND)
    ksp = own(transform.getKSP())
    ksp.setType("preonly")
    pc = own(ksp.getPC())
    pc.setType("python")
    pc.setPythonContext(preconditioner)
    with default_options(
        _PREFIX, {"bv_orthog_block": "svqb", "bv_matmult": "mat", "bv_orthog_refine": "never"}
    ):
        eps.setFromOptions()
    return eps
