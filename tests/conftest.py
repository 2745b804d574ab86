"""Real MPI for tests: `@pytest.mark.ranks(1, 4)` runs a test under mpiexec once for each rank count."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent
CHILD = "LQCD_TRACE_TEST_FOLDER"
# Taken before any test starts MPI in this process, which adds variables that mislead a later mpiexec.
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}


def python_command(*arguments, ranks=1):
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", ranks] if ranks > 1 else []
    return [str(word) for word in [*launcher, sys.executable, *arguments]]


def pytest_configure(config):
    config.addinivalue_line("markers", "ranks(*counts): run the test under mpiexec on each number of ranks")


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("ranks"):
        metafunc.parametrize("comm", marker.args, indirect=True, ids=lambda count: f"{count}ranks")


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    ranks = pyfuncitem.callspec.params["comm"] if pyfuncitem.get_closest_marker("ranks") else 1
    if ranks == 1 or CHILD in os.environ:
        return None
    folder = pyfuncitem._request.getfixturevalue("tmp_path")
    # mpi4py's runner aborts every rank when one exits with a failure.
    arguments = ["-m", "mpi4py", "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", pyfuncitem.nodeid]
    child = subprocess.run(
        python_command(*arguments, ranks=ranks),
        cwd=ROOT,
        env=ENVIRONMENT | {CHILD: str(folder)},
        capture_output=True,
        text=True,
        timeout=900,
    )
    if child.returncode:
        pytest.fail(child.stdout + child.stderr, pytrace=False)
    return True


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def folder(tmp_path):
    """A scratch folder that all ranks of a test share."""
    return Path(os.environ.get(CHILD, tmp_path))


@pytest.fixture(scope="session")
def shared():
    """Real gauge files and reference values, where they lie beside the project."""
    path = ROOT.parent / "shared"
    if not path.is_dir():
        pytest.skip("no reference data beside the project")
    return path


@pytest.fixture(scope="session")
def cli():
    """Runs `lqcd-trace` as a user would and requires the exit status, unless that is None."""

    def run(*arguments, ranks=1, status=0, env=None, cwd=None):
        done = subprocess.run(
            python_command("-m", "lqcd_trace", *arguments, ranks=ranks),
            cwd=cwd,
            env=ENVIRONMENT | (env or {}),
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert status is None or done.returncode == status, done.stdout + done.stderr
        return done

    return run
