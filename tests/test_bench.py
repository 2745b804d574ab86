import json

import pytest
from operators import clover, multigrid_of
from test_triplets import search

from lqcd_trace.bench.svd import lowest_outside
from lqcd_trace.progress import no_tick

SMALL = ("--set", "gauge.generate.extents=[4,4,2,4]", "--set", "deflation.vectors=8", "--json")


@pytest.fixture
def bench(cli, tmp_path):
    yield lambda *arguments, ranks=1: json.loads(cli("bench", *arguments, ranks=ranks, cwd=tmp_path).stdout)
    assert not list(tmp_path.iterdir())


def test_kernel(bench):
    result = bench("kernel", "--extents", "4,4,4,4", "--json")
    assert set(result["ns_per_site"]) == {"single", "double"}
    assert result["relative_error"]["double"] < 1e-14 < result["relative_error"]["single"] < 1e-6


def test_solver_counts_its_messages(bench):
    result = bench("solver", *SMALL, "--batches", "1", ranks=2)
    traffic = result["traffic_per_rank_and_batch"]
    assert result["residual_by_twin"] <= 1e-8
    assert traffic["gathers"] == result["iterations"]
    assert result["iterations"] < traffic["reductions"] <= result["iterations"] + 5
    assert traffic["messages"] > traffic["reductions"]


def test_svd_finds_the_same_values_without_multigrid(bench):
    with_it, without = bench("svd", *SMALL, "--complement"), bench("svd", *SMALL, "--no-multigrid")
    assert with_it["smallest"] == pytest.approx(without["smallest"], rel=1e-3)
    assert with_it["lowest_outside"] > with_it["last"]


def test_the_search_in_the_complement_finds_a_missing_vector(comm, folder):
    multigrid = multigrid_of(clover(comm, (4, 4, 2, 4), -0.3))
    modes = search(multigrid, folder, 20, 1e-3, "single")
    lacking = modes.vectors[[n for n in range(20) if n != 14]]
    assert lowest_outside(multigrid.operator, lacking, no_tick) == pytest.approx(
        modes.singular_values[14], 1e-3
    )


@pytest.mark.parametrize("flags", [(), ("--by-time",)])
def test_cost_of_the_runs_own_error_is_its_own_samples(bench, flags):
    result = bench("cost", *SMALL, *flags)
    assert result["as_run"]["samples_needed"] == pytest.approx(8)
    assert result["best"]["seconds"] <= result["as_run"]["seconds"]
