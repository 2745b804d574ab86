"""`method: auto`: its levels on a dense matrix, its pilot, and whole jobs."""

import json
from contextlib import suppress
from itertools import count, product
from types import SimpleNamespace

import numpy as np
import pytest
from dense import DenseProblem

import lqcd_trace
from lqcd_trace import InputError, Stopped, config
from lqcd_trace.estimator.allocation import Solve, cheapest, steadied
from lqcd_trace.estimator.contractions import Contractions
from lqcd_trace.estimator.low_modes import LowModes
from lqcd_trace.estimator.paths import Paths
from lqcd_trace.estimator.pilot import Pilot
from lqcd_trace.estimator.probing import Colouring
from lqcd_trace.gamma import GAMMAS
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.progress import no_tick
from lqcd_trace.results.reader import Results
from lqcd_trace.results.record import CORRECTION

OBSERVABLES = {"momenta": [(0, 0, 0), (1, 0, 1)], "displacements": ["0", "+x-t"]}


@pytest.fixture(scope="module")
def problem():
    return DenseProblem((2, 2, 2, 4))


def settings(seed=1, target_error=1e3, cycles=2, **noise):
    return {
        "method": "auto",
        "auto": {"pilot": False, "cycles": cycles, "covers": 8},
        "probing": {"vectors": 16},
        "deflation": {"vectors": 3, "ranks": [3]},
        "noise": {"seed": seed, "target_error": target_error, **noise},
        "observables": OBSERVABLES,
    }


def pulls(result, exact):
    """(loops, time, real and imaginary part)"""
    misses = np.array([each["by_time"] - exact(each) for each in result["estimates"]])
    errors = np.array([each["by_time_error_parts"] for each in result["estimates"]])
    return np.stack([misses.real, misses.imag], axis=-1) / errors


def dense_pulls(problem, output):
    loops = {each: problem.loops(problem.inverse, *each) for each in product(*OBSERVABLES.values())}
    return pulls(
        lqcd_trace.replay(output),
        lambda each: loops[tuple(each["momentum"]), each["displacement"]][each["gamma"]],
    )


def record_of(path):
    with Results(path) as results:
        return results.record


@pytest.mark.parametrize("cycles", [0, 2], ids=["one sample of full solves", "truncated solves"])
def test_the_pulls_have_mean_zero_and_width_one(comm, folder, problem, cycles):
    outputs = [problem.run(comm, folder / f"{seed}.h5", **settings(seed, cycles=cycles)) for seed in range(4)]
    found = np.array([dense_pulls(problem, output) for output in outputs])
    assert lqcd_trace.replay(outputs[0])["samples"] == (8 if cycles else 1)
    assert found.mean(axis=(0, 1, 2)) == pytest.approx([0, 0], abs=0.15)
    assert found.std(axis=(0, 1, 2)) == pytest.approx([1.02, 1.02], abs=0.1)
    assert np.abs(found[:, 0]).max() < 4


def test_a_run_that_goes_on_with_other_multigrids_keeps_its_mean_and_its_error(comm, folder):
    def stop_now_and_then(stage, *_):
        if stage == "solves" and next(ticks) % 37 == 36:
            raise Stopped

    problem, ticks, output = DenseProblem((2, 2, 2, 4)), count(), None
    unbroken = problem.run(comm, folder / "unbroken.h5", **settings())
    while not output:
        # A bias of 20 or so in the trace, against an error of about 0.5.
        problem.hierarchy = 2.05 - problem.hierarchy
        with suppress(Stopped):
            output = problem.run(comm, folder / "broken.h5", tick=stop_now_and_then, **settings())
    assert len(record_of(output).levels[CORRECTION].hierarchies) > 3
    plain = {"gamma": 0, "momentum": (0, 0, 0), "displacement": "0"}
    for samples in 8, 3:
        one, other = (
            lqcd_trace.replay(each, samples=samples, **plain)["estimates"][0] for each in (unbroken, output)
        )
        assert abs(one["trace"] - other["trace"]) < 0.3 * one["error"]
        assert other["error"] == pytest.approx(one["error"], rel=0.2)


@pytest.mark.ranks(2)
def test_one_hierarchy_gives_the_same_result_on_any_grid(comm, folder, problem):
    outputs = [
        problem.run(comm, folder / f"{grid}.h5", grid, **settings(samples=2))
        for grid in ((2, 1, 1, 1), (1, 1, 1, 2))
    ]
    np.testing.assert_allclose(*(dense_pulls(problem, output) for output in outputs), atol=1e-3)


@pytest.mark.parametrize(("gamma", "path"), [(0, "0"), (11, "+x-t")])
def test_the_pilot_finds_the_variance_of_each_colouring(comm, problem, gamma, path):
    def times(matrix):
        return lambda vectors: (vectors.reshape(len(vectors), -1) @ matrix.T).reshape(vectors.shape)

    domain, colouring = Domain(comm, problem.extents), Colouring(problem.extents)
    paths, solver = Paths(domain, problem.links, [path]), SimpleNamespace(solve=times(problem.inverse))
    pilot = Pilot(Contractions(paths, [(0, 0, 0)]), gamma, solver, ["pilot"], no_tick)
    low = LowModes(3 * problem.vectors.reshape(40, -1, 12), problem.values, "", times(problem.matrix))
    found = pilot.variances({"scheme": colouring}, low)

    rest = (problem.inverse - 9 * problem.low_inverse(40)).reshape(problem.sites, 4, 3, problem.sites, 4, 3)
    squares = abs(np.einsum("st,xab,xtbysa->xysa", GAMMAS[gamma], paths.links[0], rest)) ** 2
    starts = paths.start[0]
    for probes in 1, 2, 8, 32:
        colours = colouring.colours(domain.coordinates, probes)
        pairs = (colours[starts, None] == colours) & (starts[:, None] != np.arange(problem.sites))
        assert found["scheme", probes] == pytest.approx(squares[pairs].sum(), rel=0.3)


def test_the_choice_follows_the_error_and_what_truncation_costs():
    variances = {("scheme", probes): 100 / probes**1.5 for probes in (2, 32, 512)}
    solves = {0: Solve(1.0), 2: Solve(0.15, 1e6), 4: Solve(0.6, 0.01)}
    loose, tight = (cheapest(variances, solves, error, None) for error in (10, 0.05))
    assert (loose.probes, loose.samples, loose.cycles) == (2, 1, 0)
    assert (tight.probes, tight.cycles) == (512, 4)
    assert cheapest(variances, solves | {4: Solve(0.6, 1e6)}, 0.05, None).cycles == 0
    assert cheapest(variances, solves, 1e-9, 4).probes == 512


def test_one_disturbed_timing_does_not_make_fewer_cycles_look_dearer():
    assert steadied({2: 3.0, 3: 4.0, 4: 9.0, 5: 6.0, 6: 7.0}) == {2: 3, 3: 4, 4: 5, 5: 6, 6: 7}


RUN_FILE = """
gauge: {generate: {extents: [4, 2, 2, 4], beta: 6.0, sweeps: 3}}
operator: {mass: -0.4, csw: 1.2}
method: auto
noise: {target_error: 0.7}
observables: {gammas: [0, g5]}
output: results.h5
"""
TRUNCATED = ["auto={pilot: false, cycles: 2, covers: 8}", "probing.vectors=32", "deflation.vectors=4"]


@pytest.fixture
def run_file(folder):
    (folder / "run.yaml").write_text(RUN_FILE)
    return folder / "run.yaml"


@pytest.fixture
def exact(folder, run_file):
    complete = [
        "method=deflated-probing",
        "noise={samples: 1}",
        "probing.vectors=64",
        f"output={folder}/exact.h5",
    ]
    return first(*lqcd_trace.run(run_file, complete))["trace"]


def first(paths):
    return lqcd_trace.replay(paths)["estimates"][0]


def test_a_piloted_job_meets_its_target_and_can_be_extended_and_repeated(
    folder, run_file, exact, monkeypatch
):
    monkeypatch.setattr("lqcd_trace.job.auto._SOLVES_A_VECTOR", 0)
    [output] = lqcd_trace.run(run_file, ["noise.target_error=1.5"])
    found, before = first(output), record_of(output)
    assert abs(found["trace"] - exact) < 4 * found["error"] + 1e-4
    assert found["error"] < 1.5
    assert (before.finished, before.plan["probes"], found["deflate"]) == (True, found["probes"], 48)
    assert sorted(path.name for path in folder.glob("results*")) == ["results.h5", "results.h5.yaml"]

    monkeypatch.setattr("lqcd_trace.job.auto.choose", lambda *_: pytest.fail("a second pilot"))
    [again] = lqcd_trace.run(folder / "results.h5.yaml", [f"output={folder}/again.h5"])
    assert first(again)["trace"] == pytest.approx(found["trace"], abs=1e-3)
    assert config.load(folder / "results.h5.yaml").jobs()[0].model_dump(mode="json") == before.run_file

    lqcd_trace.run(run_file, ["noise.target_error=1.5"])
    assert record_of(output) == before
    lqcd_trace.run(run_file, [f"noise.target_error={0.7 * found['error']}"])
    assert first(output)["error"] < 0.7 * found["error"]
    assert record_of(output).plan == before.plan


def test_truncated_solves_go_on_with_another_grid_and_serve_every_command(cli, folder, run_file, exact):
    sets = [word for each in TRUNCATED for word in ("--set", each)]
    [output] = lqcd_trace.run(run_file, [*TRUNCATED, "noise.samples=2", "multigrid.blocks=[2,2,2,2]"])
    cli("run", run_file, *sets, ranks=2)
    found, record = first(output), record_of(output)
    assert len(record.levels[CORRECTION].hierarchies) == 2
    assert abs(found["trace"] - exact) < 4 * found["error"] < 4 * 0.7

    samples = lqcd_trace.read_samples(output, gamma=0).trace
    assert samples.mean("sample").sum("level").item() == pytest.approx(found["trace"])
    squared_errors = samples.var("sample", ddof=1) / samples.count("sample")
    assert squared_errors.sum().item().real == pytest.approx(found["error"] ** 2)
    lqcd_trace.write_report(output, folder / "report.html")
    assert "Loop by time slice" in (folder / "report.html").read_text()
    cost = json.loads(cli("bench", "cost", run_file, *sets, "--keep", "--json").stdout)
    assert cost["as_run"]["samples_needed"] == pytest.approx(found["samples"])

    lqcd_trace.deflate(run_file, ["deflation.vectors=8"])
    assert (first(output)["deflate"], record_of(output).solves) == (8, record.solves)
    assert abs(first(output)["trace"] - exact) < 4 * found["error"]
    with pytest.raises(InputError, match="only with its own probes 32"):
        lqcd_trace.replay(output, probes=2)
    with pytest.raises(InputError, match=r"auto\.cycles is 2 there and 3 here"):
        lqcd_trace.run(run_file, [*TRUNCATED, "auto.cycles=3"])


def test_an_ensemble_has_a_pilot_for_each_mass(folder, run_file):
    masses = ["operator.mass=[0.5, 0]", f"output={folder}/{{mass}}.h5"]
    outputs = lqcd_trace.run(run_file, [*masses, "noise.target_error=50"])
    assert [config.load(f"{output}.yaml").jobs()[0].operator.mass for output in outputs] == [0.5, 0]
    assert first(outputs[0])["trace"].real < first(outputs[1])["trace"].real
