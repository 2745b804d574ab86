"""Files of every released format still open, and go on with the very field and noise that they began with."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lqcd_trace

FORMATS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_stored_files_are_read_and_extended(stored, tmp_path):
    run_file = shutil.copytree(stored, tmp_path / "old") / "run.yaml"
    as_stored = lqcd_trace.read_samples(run_file.with_name("results.h5"))
    [extended] = lqcd_trace.run(run_file, ["noise.samples=3"])
    [fresh] = lqcd_trace.run(
        run_file, ["noise.samples=3", f"output={tmp_path}/new.h5", "deflation.file=null"]
    )
    expected = lqcd_trace.read_samples(fresh).by_time.values
    assert np.abs(as_stored.by_time.values - expected[:, :2]).max() < 1e-6
    assert np.abs(lqcd_trace.read_samples(extended).by_time.values - expected).max() < 1e-6
