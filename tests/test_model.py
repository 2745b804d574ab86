import json
from functools import reduce

import made_up
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.stats import unitary_group

from lqcd_trace import InputError
from lqcd_trace.analysis.model import PAPER_SPECTRA, Spectrum, exact_variance
from lqcd_trace.cli.model import command
from lqcd_trace.gamma import GAMMA_MU


def off_diagonal_norm(matrix):
    return np.linalg.norm(matrix - np.diag(np.diag(matrix))) ** 2


def test_theorem_1_is_the_off_diagonal_norm_of_the_remainder():
    rng = np.random.default_rng(1)
    left, values, right = np.linalg.svd(rng.normal(size=(7, 7)) + 1j * rng.normal(size=(7, 7)))
    expected = [off_diagonal_norm((left[:, k:] * values[k:]) @ right[k:]) for k in range(8)]
    shuffled = rng.permutation(7)
    found = exact_variance(left[:, shuffled], values[shuffled], right.conj().T[:, shuffled], range(8))
    assert found == pytest.approx(expected)


def gain_in_the_papers_example(d, s):
    vectors, _ = np.linalg.qr([[-1, d, d], [d, 1, 1], [d, 1, -1]])
    plain, deflated = exact_variance(vectors, [1 + 2 * s, 1 + s, 1], vectors, [0, 1])
    return plain / deflated


DISTANCES = (0.001, 0.1, 0.5, 0.99, 1.01, 2, 100)


def test_the_papers_example():
    assert all(gain_in_the_papers_example(d, 0.5) < 1 for d in DISTANCES)
    assert all((gain_in_the_papers_example(d, 1) > 1) == (d > 1) for d in DISTANCES)
    assert gain_in_the_papers_example(1, 1) == pytest.approx(1, abs=1e-12)
    assert all(gain_in_the_papers_example(d, 2) > 1 for d in DISTANCES)


def test_the_papers_example_does_gain_a_little_at_small_d():
    """The paper says that no separation helps at d = 0.001. From s = 2 on it does, by less than 8 d^2."""
    assert gain_in_the_papers_example(0.001, 1.9) < 1
    assert gain_in_the_papers_example(0.001, 10) - 1 == pytest.approx(6.72e-6, rel=1e-3)
    assert 1 < gain_in_the_papers_example(0.001, 1000) < 1 + 8e-6


@pytest.mark.parametrize("kind", ["non-Hermitian", "definite", "indefinite"])
def test_theorem_2_is_the_mean_over_haar_matrices(kind):
    size, sizes, rng = 12, [0, 1, 4, 9], np.random.default_rng(2)
    values = np.arange(1, size + 1) ** -0.5 * (-1 if kind == "indefinite" else 1) ** np.arange(size)
    hermitian = kind != "non-Hermitian"
    lefts, rights = (unitary_group.rvs(size, 1000, random_state=rng) for _ in range(2))
    draws = [
        exact_variance(u, values, u if hermitian else v, sizes) for u, v in zip(lefts, rights, strict=True)
    ]
    error = np.std(draws, axis=0) / len(draws) ** 0.5
    expected = Spectrum(values, hermitian=hermitian).expected_variance(sizes)
    assert (abs(np.mean(draws, axis=0) - expected) < 3.5 * error).all()
    assert (error < 0.003 * expected).all()


@pytest.mark.parametrize("name", PAPER_SPECTRA)
def test_the_corollary(name):
    size, sizes = 400, np.array([1, 10, 40, 200, 399])
    assert Spectrum.named(name, size).deflation_helps(sizes).all()
    spectrum = Spectrum.named(name, size, hermitian=True)
    s = spectrum.values
    condition = [s.mean() ** 2 - (s[k:].sum() / size) ** 2 < (s[:k] ** 2).sum() / size for k in sizes]
    assert spectrum.deflation_helps(sizes).tolist() == condition
    assert condition[2] == (name not in ("log", "sqrt"))


def test_the_laplacian_is_the_five_point_one():
    line = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
    values = np.linalg.eigvalsh(np.kron(line, np.eye(5)) + np.kron(np.eye(5), line))
    assert Spectrum.named("inverse-laplacian", 25).values == pytest.approx(1 / values)


def test_a_deflation_size_may_split_a_multiplet():
    grouped = Spectrum([1, -3, 2], multiplicities=[2, 3, 1], hermitian=True)
    listed = Spectrum([1, 1, -3, -3, -3, 2], hermitian=True)
    assert grouped.expected_variance(range(7)) == pytest.approx(listed.expected_variance(range(7)))


def test_the_free_spectrum_is_that_of_the_wilson_matrix():
    extents, boundary, mass = (2, 3, 1, 4), (1, 1, 1, -1), -0.2
    matrix = (4 + mass) * np.eye(4 * np.prod(extents), dtype=complex)
    for mu, (length, sign) in enumerate(zip(extents, boundary, strict=True)):
        step = np.eye(length, k=1) + sign * np.eye(length, k=1 - length)
        hop = reduce(np.kron, [step if nu == mu else np.eye(extents[nu]) for nu in range(4)])
        matrix -= (np.kron(hop, np.eye(4) - GAMMA_MU[mu]) + np.kron(hop.T, np.eye(4) + GAMMA_MU[mu])) / 2
    spectrum = Spectrum.of_wilson_inverse([], extents, mass, boundary)
    expected = np.repeat(np.linalg.svd(matrix, compute_uv=False)[::-1], 3)
    assert np.repeat(1 / spectrum.values, spectrum.multiplicities) == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 2, 1000])
def test_computed_values_are_continued_at_the_papers_size(count):
    lowest = 0.005 + 4e-5 * np.arange(count) - 1e-9 * np.arange(count) ** 2
    spectrum = Spectrum.of_wilson_inverse(lowest, (32, 32, 32, 64), -0.239)
    assert spectrum.size == 25_165_824
    assert 1 / spectrum.values[:count] == pytest.approx(lowest)
    if count == 1000:
        assert 1 / spectrum.values[3999] == pytest.approx(0.005 + 4e-5 * 3999 - 1e-9 * 3999**2)


def test_values_that_fill_a_small_lattice_need_no_free_ones():
    lowest = np.linspace(0.1, 9, 150)
    assert Spectrum.of_wilson_inverse(lowest, (2, 2, 2, 2), 0.1).size == 192


def test_bad_spectra_are_refused():
    for values, cause in (([1, -2], "Hermitian"), ([1, np.nan], "finite"), ([1j], "complex")):
        with pytest.raises(InputError, match=cause):
            Spectrum(values)
    with pytest.raises(InputError, match="from 0 to 2"):
        Spectrum([1, 2]).expected_variance([3])
    with pytest.raises(InputError, match="no square"):
        Spectrum.named("inverse-laplacian", 10)


def model(*arguments):
    done = CliRunner().invoke(
        command, [*map(str, arguments), "--json"], standalone_mode=False, catch_exceptions=False
    )
    return json.loads(done.stdout)["estimates"]


def test_the_command_takes_values_and_triplets_of_the_matrix_to_invert(tmp_path):
    matrix = made_up.gaussian(1, 5, 5)
    left, values, adjoint = np.linalg.svd(matrix)
    np.savez(tmp_path / "a.npz", left=left, values=values, right=adjoint.conj().T)
    np.savetxt(tmp_path / "a.txt", values, header="singular values")
    (inverse,) = model("--triplets", tmp_path / "a.npz", "--deflate", 0)
    assert inverse["variance_exact"] == pytest.approx(off_diagonal_norm(np.linalg.inv(matrix)))
    (listed,) = model("--values", tmp_path / "a.txt", "--deflate", 1)
    assert listed["variance_model"] == pytest.approx(0.8 * sum(values[:-1] ** -2)) and listed["helps"]
    (direct,) = model("--values", tmp_path / "a.txt", "--deflate", 1, "--direct")
    assert direct["variance_model"] == pytest.approx(0.8 * sum(values[1:] ** 2))
    (tmp_path / "a.txt").write_text("0,5\n1,5\n")
    with pytest.raises(InputError, match="'0,5'"):
        model("--values", tmp_path / "a.txt")


def test_the_command_sets_only_an_undiluted_run_beside_the_model(tmp_path):
    first, beyond = model(made_up.write(tmp_path / "plain"), "--deflate", "3,20")
    samples = made_up.sample_loops(0, 1, 6, deflate=3, probes=1)[:, 0, 0, 0].sum(axis=1)
    assert first["variance"] == pytest.approx(np.var(samples, ddof=1)) and beyond["variance"] is None
    assert model(made_up.write(tmp_path / "diluted", dilution="spin-colour"))[0]["variance"] is None


def test_the_command_prints_a_table(cli):
    assert cli("model", "--spectrum", "log", "--size", 100, "--hermitian", "--deflate", 10).stdout.endswith(
        "no\n"
    )
    assert "--spectrum needs --size" in cli("model", "--spectrum", "log", status=2).stderr


def test_the_model_less_the_diagonal_is_near_the_exact_variance(shared):
    reference = json.loads((shared / "reference/clover_4x4x4x8.json").read_text())
    spectrum = Spectrum.of_wilson_inverse(
        reference["singular_values"], reference["extents"], reference["operator"]["mass"]
    )
    for k, known in reference["deflation"].items():
        diagonal = (reference["trace"][0] - known["low_trace"][0]) ** 2 / spectrum.size
        assert spectrum.expected_variance(int(k)) - diagonal == pytest.approx(
            known["variance"]["none"]["1"], rel=0.1
        )


@pytest.mark.ranks(1)
def test_the_command_reads_a_file_of_vectors(comm, tmp_path):
    from lqcd_trace.deflation.mode_file import ModeFile
    from lqcd_trace.lattice.domain import Domain

    extents, lowest = (2, 2, 2, 4), np.array([0.1, 0.2, 0.3])
    identity = {"gauge": "", "operator": {"mass": 0.2, "boundary": [1, -1, 1, 1]}}
    with ModeFile(tmp_path / "modes.h5", Domain(comm, extents), identity, {}, "double") as file:
        file.append(made_up.gaussian(1, 3, 32, 12), lowest, np.zeros(3))
    expected = Spectrum.of_wilson_inverse(lowest, extents, 0.2, (1, -1, 1, 1)).expected_variance(2)
    assert model(tmp_path / "modes.h5", "--deflate", 2)[0]["variance_model"] == pytest.approx(expected)
