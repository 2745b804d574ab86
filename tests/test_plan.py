import json
import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from conftest import ENVIRONMENT, ROOT, python_command

import lqcd_trace
from lqcd_trace import InputError, config
from lqcd_trace.plan import RankLimits, make_plan, require_fit, require_memory
from lqcd_trace.runtime.limits import cgroup_limits

SMALL = """
gauge: {unit: [4, 4, 4, 8]}
operator: {mass: 0.1}
probing: {vectors: 2}
noise: {samples: 2}
output: results.h5
"""


@pytest.fixture
def run_file(tmp_path):
    (tmp_path / "run.yaml").write_text(SMALL)
    return tmp_path / "run.yaml"


def test_the_papers_job_is_planned_without_its_field_and_without_mpi(cli):
    arguments = ("plan", ROOT / "configs/ensemble-b.yaml", "--ranks", 256, "--json")
    done = cli(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    plan = json.loads(done.stdout)
    assert "mpi4py" not in done.stderr and "petsc4py" not in done.stderr
    assert plan["solves"] == 40 * 512 * 12
    assert plan["deflation_file"] == 1000 * 12 * 32**3 * 64 * 8
    assert plan["memory_per_rank"] > plan["deflation_file"] / 256
    assert [n * parts for n, parts in zip(plan["local_extents"], plan["grid"], strict=True)] == [
        32,
        32,
        32,
        64,
    ]


def test_plan_adds_up_the_jobs_and_refuses_what_cannot_work(cli, run_file):
    text = cli("plan", run_file, "--set", "operator.mass=[0.1, 0.2]", "--set", "output=m{mass}.h5").stdout
    assert f"{2 * 2 * 2 * 12} for 2 jobs" in text
    assert "these counts can" in cli("plan", run_file, "--ranks", 3, status=2).stderr


def test_the_planned_sizes_are_those_of_a_run(cli, run_file):
    plan = json.loads(cli("plan", run_file, "--json").stdout)
    # The peak that getrusage reports includes that of the process which started this one.
    job = "import lqcd_trace, sys; lqcd_trace.run(sys.argv[1]); print(open('/proc/self/status').read())"
    status = subprocess.check_output(python_command("-c", job, run_file), env=ENVIRONMENT, text=True)
    peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])
    assert plan["memory_per_rank"] == pytest.approx(peak, rel=0.4)  # mostly the libraries
    assert plan["results_file"] == pytest.approx(run_file.with_name("results.h5").stat().st_size, abs=2**17)


def test_vectors_that_a_file_has_need_no_memory_for_their_search(run_file):
    def workspace(count):
        [job] = config.load(run_file, [*kept, f"deflation.vectors={count}"]).jobs()
        return make_plan(job, (2, 2, 2, 2), 1).memory["workspace"]

    kept = ["gauge.unit=[2, 2, 2, 2]", f"deflation.file={run_file.parent}/modes.h5"]
    before = workspace(4), workspace(5)
    lqcd_trace.svd(run_file, [*kept, "deflation.vectors=4"])
    assert workspace(4) < before[0]
    assert workspace(5) == before[1]


def test_a_job_too_large_for_the_machine_is_refused_before_it_starts(cli, run_file):
    refusal = cli("run", run_file, "--set", "gauge.unit=[256, 256, 256, 512]", ranks=2, status=2).stderr
    assert refusal.count("does not fit in memory") == 1
    assert not run_file.with_name("results.h5").exists()


def test_memory_is_counted_by_node_and_by_control_group():
    def rank(node, **cgroups):
        return RankLimits(node, available=90, resident=5, cgroups=cgroups)

    require_memory(50, [rank("a"), rank("a"), rank("b"), rank("b")])
    with pytest.raises(InputError, match="b needs 3 x 50 bytes"):
        require_memory(50, [rank("a"), rank("b"), rank("b"), rank("b")])
    require_memory(30, [rank("a", task0=40), rank("a", task1=40)])
    with pytest.raises(InputError, match="the limit in job is 40 bytes"):
        require_memory(30, [rank("a", job=40), rank("a", job=40)])


@pytest.mark.parametrize(
    "membership, limit",
    [("0::/job/step", "job/memory.max"), ("4:memory:/job/step", "memory/job/memory.limit_in_bytes")],
)
def test_the_limit_of_a_parent_control_group_is_found(tmp_path, membership, limit):
    files = {
        "proc/self/cgroup": membership,
        "sys/fs/cgroup/job/step/memory.max": "max",
        f"sys/fs/cgroup/{limit}": "4096",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(cgroup_limits(tmp_path).values()) == [4096]


def test_only_the_disk_space_still_to_be_written_counts(comm, run_file, monkeypatch):
    (job,) = config.load(run_file, ["deflation.vectors=100"]).jobs()
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=3_000_000))
    with pytest.raises(InputError, match="does not fit on the disk"):
        require_fit(comm, job, job.gauge.unit)
    job.modes_path.write_bytes(os.urandom(4_000_000))
    require_fit(comm, job, job.gauge.unit)
