import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from operators import G5, clover, free_momenta, random_unitaries, random_vectors

from lqcd_trace import config
from lqcd_trace.dirac.clover import dagger
from lqcd_trace.dirac.reference import apply_reference
from lqcd_trace.dirac.wilson_clover import WilsonClover
from lqcd_trace.gamma import GAMMA_MU
from lqcd_trace.job.workbench import Workbench
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.lattice.grid import fitting_grids
from lqcd_trace.lattice.vectors import gram
from lqcd_trace.progress import no_tick


def assert_matches_its_twin(domain, mass, csw, count):
    links, vectors = random_unitaries(domain, 4), random_vectors(domain, count)
    operator, expected = (
        WilsonClover(domain, links, mass, csw),
        apply_reference(domain, links, mass, csw, vectors),
    )
    assert np.abs(operator.apply(vectors) - expected).max() < 1e-13
    assert np.abs(operator.apply(vectors.astype(np.complex64)) - expected).max() < 1e-5


@given(st.tuples(*[st.integers(1, 5)] * 4), st.floats(-1, 1), st.floats(0, 2), st.integers(1, 18))
def test_the_compiled_operator_is_its_numpy_twin(extents, mass, csw, count):
    from mpi4py import MPI

    assert_matches_its_twin(Domain(MPI.COMM_SELF, extents), mass, csw, count)


@pytest.mark.ranks(2, 6)
def test_the_twins_agree_on_every_process_grid(comm):
    for extents in (6, 2, 2, 6), (2, 6, 3, 1):
        for grid in fitting_grids(extents, comm.size):
            assert_matches_its_twin(Domain(comm, extents, grid), -0.2, 1.3, 2)


def test_g5_hermiticity(comm):
    operator = clover(comm, (4, 2, 4, 6), -0.3)
    vectors = random_vectors(operator.domain, 5)
    matrix = gram(operator.domain, vectors, G5 * operator.apply(vectors))
    assert np.abs(matrix - matrix.conj().T).max() < 1e-11 < np.abs(matrix).min()


def test_gauge_covariance(comm):
    operator = clover(comm, (4, 4, 2, 3), -0.3)
    domain = operator.domain
    [turn], vectors = random_unitaries(domain, 1, seed=5), random_vectors(domain, 2)
    links = np.array([turn @ operator.links[mu] @ dagger(domain.shift(turn, mu, +1)) for mu in range(4)])

    def turned(psi):
        return np.einsum("xab,nxsb->nxsa", turn, psi.reshape(2, -1, 4, 3)).reshape(psi.shape)

    result = WilsonClover(domain, links, operator.mass, operator.csw).apply(turned(vectors))
    assert np.abs(result - turned(operator.apply(vectors))).max() < 1e-13


def test_plane_waves_on_the_free_field(comm):
    operator = clover(comm, (4, 6, 3, 4), 0.1, free=True)
    spinor = np.arange(12).reshape(4, 3) + 1j
    for p in free_momenta(operator.domain.extents).T[::37]:
        wave = np.exp(1j * p @ operator.domain.coordinates)[None, :, None]
        symbol = (4.1 - np.cos(p).sum()) * np.eye(4) + 1j * np.tensordot(np.sin(p), GAMMA_MU, 1)
        assert np.abs(operator.apply(wave * spinor.ravel()) - wave * (symbol @ spinor).ravel()).max() < 1e-12


def test_another_mass_only_shifts_the_operator(comm):
    operator = clover(comm, (2, 2, 4, 4), -0.3)
    vectors = random_vectors(operator.domain, 1)
    assert (
        np.abs(operator.with_mass(0.2).apply(vectors) - operator.apply(vectors) - vectors / 2).max() < 1e-14
    )


@pytest.mark.ranks(1, 4)
def test_the_reference_values(comm, shared, folder):
    references = sorted((shared / "reference").glob("*.json"))
    assert references
    for reference in (json.loads(path.read_text()) for path in references):
        run_file = folder / f"rank{comm.rank}.yaml"
        gauge = {"file": str(shared / "gauge" / reference["gauge"])}
        run_file.write_text(
            json.dumps({"gauge": gauge, "operator": reference["operator"], "output": "out.h5"})
        )
        [job] = config.load(run_file).jobs()
        operator = Workbench(comm, job, no_tick).operator(job)
        domain = operator.domain
        entries = 12 * domain.global_index[None, :, None] + np.arange(12)
        psi = np.cos(entries) + 1j * np.sin(entries / 2)
        image = operator.apply(psi)
        assert gram(domain, psi, image).item() == pytest.approx(complex(*reference["psi_A_psi"]), rel=1e-12)
        for key, site in ("A_psi_first_site", 0), ("A_psi_last_site", domain.global_sites - 1):
            values = domain.sum(image[0, domain.global_index == site].sum(axis=0))
            assert np.abs(values - np.array(reference[key]) @ [1, 1j]).max() < 1e-12
