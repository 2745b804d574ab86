import numpy as np
import pytest
from operators import clover, dense_matrix, free_momenta, multigrid_of

from lqcd_trace import InputError, Stopped
from lqcd_trace.deflation import triplets
from lqcd_trace.deflation.mode_file import ModeFile
from lqcd_trace.deflation.ritz import rayleigh_ritz, residual_norms
from lqcd_trace.deflation.triplets import find_modes, prepare
from lqcd_trace.deflation.window import improve_window
from lqcd_trace.lattice.vectors import gram
from lqcd_trace.progress import no_tick
from lqcd_trace.solvers.multigrid import Multigrid

EXTENTS, MASS = (2, 2, 4, 4), -0.3


@pytest.fixture(scope="module")
def exact():
    from mpi4py import MPI

    return np.linalg.svd(dense_matrix(clover(MPI.COMM_SELF, EXTENTS, MASS)), compute_uv=False)[::-1]


def search(multigrid, folder, count, tolerance, precision="double", tick=no_tick):
    with ModeFile(folder / "modes.h5", multigrid.operator.domain, {}, {}, precision) as file:
        prepare(file, count, tolerance)
        return find_modes(multigrid, count, tolerance, precision, file, tick)


def assert_triplets(operator, modes, expected, tolerance, accuracy):
    vectors, values = modes.vectors.astype(complex), modes.singular_values**2
    assert np.abs(modes.singular_values / expected[: len(values)] - 1).max() < accuracy
    assert (np.diff(values) >= 0).all()
    assert (residual_norms(operator.double, vectors, values) <= tolerance * values).all()
    overlaps = gram(operator.domain, vectors, vectors)
    assert np.abs(overlaps - np.eye(len(values))).max() < 100 * np.finfo(modes.vectors.dtype).eps


@pytest.mark.ranks(1, 2)
def test_tight_triplets_are_those_of_a_dense_svd(comm, folder, exact):
    multigrid = multigrid_of(clover(comm, EXTENTS, MASS))
    assert_triplets(multigrid.operator, search(multigrid, folder, 50, 1e-10), exact, 1e-10, 1e-12)


@pytest.mark.parametrize("count", [1, 70, 384])
def test_loose_triplets_skip_none(comm, folder, exact, count):
    multigrid = multigrid_of(clover(comm, EXTENTS, MASS), [[1, 2, 1, 2]], [12])
    modes = search(multigrid, folder, count, 1e-2, "single")
    assert modes.vectors.dtype == np.complex64
    assert_triplets(multigrid.operator, modes, exact, 1e-2, 1e-3)


def test_the_free_field_has_all_its_degenerate_modes(comm, folder):
    multigrid = multigrid_of(clover(comm, (4, 4, 4, 4), 0.1, free=True), [[2, 2, 2, 2]], [24])
    p = free_momenta((4, 4, 4, 4))
    values = np.sqrt((4.1 - np.cos(p).sum(axis=0)) ** 2 + (np.sin(p) ** 2).sum(axis=0))
    modes = search(multigrid, folder, 30, 1e-6)
    assert_triplets(multigrid.operator, modes, np.sort(values).repeat(12), 1e-6, 1e-9)


@pytest.mark.ranks(1, 2)
def test_a_stopped_search_goes_on_and_a_finished_one_grows(comm, folder, exact):
    def stop_after_a_window(stage, done, total):
        if stage == "triplets" and done:
            raise Stopped

    multigrid = multigrid_of(clover(comm, EXTENTS, MASS), [[1, 2, 1, 2]], [12])
    with pytest.raises(Stopped):
        search(multigrid, folder, 40, 1e-6, tick=stop_after_a_window)
    with ModeFile(folder / "modes.h5", multigrid.operator.domain, {}, {}, "double") as file:
        assert 0 < file.count < 40
    first, larger = search(multigrid, folder, 40, 1e-6), search(multigrid, folder, 60, 1e-6)
    assert np.array_equal(larger.vectors[:40], first.vectors)
    assert_triplets(multigrid.operator, larger, exact, 1e-6, 1e-9)


def test_looser_vectors_are_neither_used_nor_lost(comm, folder):
    multigrid = multigrid_of(clover(comm, EXTENTS, MASS))
    loose = search(multigrid, folder, 20, 1e-2)
    with pytest.raises(InputError, match=r"above deflation\.tolerance"):
        search(multigrid, folder, 4, 1e-9)
    assert np.array_equal(search(multigrid, folder, 20, 1e-2).vectors, loose.vectors)


def test_too_many_vectors_are_refused(comm, folder):
    with pytest.raises(InputError, match="at most 384"):
        search(multigrid_of(clover(comm, EXTENTS, MASS)), folder, 385, 1e-2)


def test_a_search_in_stages_skips_none(comm, folder, monkeypatch):
    monkeypatch.setattr(triplets, "_stages", lambda count: [32, count])
    operator = clover(comm, (4, 4, 2, 4), MASS)
    exact = np.linalg.svd(dense_matrix(operator), compute_uv=False)[::-1]
    modes = search(multigrid_of(operator, [[2, 2, 1, 1]], [12]), folder, 100, 1e-2, "single")
    assert_triplets(operator, modes, exact, 1e-2, 2e-3)


def test_closing_a_window_leaves_its_converged_vectors_alone(comm, folder):
    multigrid = multigrid_of(clover(comm, (4, 4, 2, 4), MASS))
    stencil, vectors = multigrid.operator.double, search(multigrid, folder, 20, 1e-3).vectors
    window = np.concatenate([vectors[:12], vectors[12:16] + 0.2 * vectors[16:]])
    values = rayleigh_ritz(stencil, window, [], lambda: None)
    before = residual_norms(stencil, window, values)
    assert improve_window(multigrid, window, vectors[:0], 12, 2e-3, 8, lambda: None) == 1
    assert residual_norms(stencil, window, values) == pytest.approx(before, rel=0.1)


def test_vectors_stay_in_the_file_while_they_are_refined(comm, folder, exact):
    """Saved vectors whose error lies along the next ones keep those from converging."""
    multigrid = multigrid_of(clover(comm, EXTENTS, MASS))
    (folder / "tight").mkdir()
    tight = search(multigrid, folder / "tight", 80, 1e-9)
    spoilt = tight.vectors[:40] + 1e-3 * tight.vectors[40:]
    counts = []
    with ModeFile(folder / "modes.h5", multigrid.operator.domain, {}, {}, "double") as file:
        file.append(spoilt / np.sqrt(1 + 1e-6), tight.singular_values[:40], np.full(40, 1e-6))
        modes = find_modes(multigrid, 60, 1e-6, "double", file, lambda *at: counts.append((at, file.count)))
    assert any(stage == "triplets" and 0 < done < 40 for (stage, done, _), _ in counts)
    assert min(count for _, count in counts) == 40
    assert_triplets(multigrid.operator, modes, exact, 1e-6, 1e-9)


def test_without_a_multigrid_the_search_is_given_the_many_steps_that_it_needs(
    comm, folder, exact, monkeypatch
):
    monkeypatch.setattr(triplets, "_PATIENCE", 1)
    monkeypatch.setattr(triplets, "_STEPS", 2)
    operator = clover(comm, EXTENTS, MASS)
    assert_triplets(operator, search(Multigrid(operator, []), folder, 4, 1e-10), exact, 1e-10, 1e-12)
