"""Every build of the core passes the tests of the operator and the solver."""

import subprocess

import pytest
from conftest import ENVIRONMENT, ROOT, python_command

from lqcd_trace.kernels.library import INSTRUCTION_SET, usable_instruction_sets

THREADED_SOLVE = """
import hashlib
from mpi4py import MPI
from operators import clover, multigrid_of, random_vectors
from lqcd_trace.solvers.solver import Solver
operator = clover(MPI.COMM_WORLD, (4, 4, 4, 4), -0.3)
multigrid = multigrid_of(operator, [[2, 2, 2, 2], [2, 2, 1, 1]], [8, 8])
print(hashlib.sha256(Solver(multigrid, 1e-8).solve(random_vectors(operator.domain, 3))).hexdigest())
"""


def python(*arguments, **variables):
    command, env = python_command(*arguments), ENVIRONMENT | variables
    done = subprocess.run(command, cwd=ROOT / "tests", env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("build", [name for name in usable_instruction_sets() if name != INSTRUCTION_SET])
def test_the_other_instruction_sets(build):
    files = "test_operator.py", "test_solver.py", "test_noise.py", "test_triplets.py"
    chosen = "not 3ranks and not 4ranks and not 6ranks and not 384"
    assert " passed" in python("-m", "pytest", "-q", "-x", "-k", chosen, *files, LQCD_TRACE_KERNELS=build)


def test_threads_do_not_change_a_bit():
    one, three = (
        python(
            "-c", THREADED_SOLVE, OMP_NUM_THREADS=count, OPENBLAS_NUM_THREADS="1", OMP_WAIT_POLICY="passive"
        )
        for count in "13"
    )
    assert one == three


def test_a_script_ends_cleanly_while_threads_spin():
    script = """if True:
        from lqcd_trace.gauge.heatbath import Domain, generate
        from lqcd_trace.lattice.ranks import OneRank
        print(generate(Domain(OneRank(), (2, 2, 2, 2)), 6.0, 1, 1).plaquette)"""
    assert 0 < float(python("-c", script, OMP_NUM_THREADS="2", OMP_WAIT_POLICY="active")) < 1
