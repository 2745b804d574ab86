import csv
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from made_up import sample_loops, write
from scipy import sparse

from lqcd_trace import InputError, trace_of_inverse, write_report
from lqcd_trace.analysis.field import Field
from lqcd_trace.analysis.observables import Observable
from lqcd_trace.analysis.report.advice import cheapest
from lqcd_trace.analysis.report.figures import all_figures
from lqcd_trace.analysis.report.study import Point, Study
from lqcd_trace.gamma import Gamma
from lqcd_trace.results.record import Decay

MARKUP = "<b id=intruder>wrong checksum</b>"
UNIT = Observable(Gamma.numbered(0))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    falling = [1, 0.1, 0.01]
    decay = Decay(
        rows=10, probes=32, deflate=8, plain=falling, deflated=falling, probed=[1, 0, 0], combined=[1, 0, 0]
    )
    write(folder / "a&b.h5", warnings=[MARKUP], svd_seconds=[(4, 0.5), (8, 2.0)], decay=decay)
    write_report(folder / "a&b.h5", folder / "report.html", figures=folder / "figures")
    return folder


def test_a_browser_shows_the_result_and_every_figure_offline(report):
    browser = shutil.which("chromium-headless-shell") or shutil.which("chromium")
    if not browser:
        pytest.skip("no Chromium is installed")
    probe = report / "probe.html"
    probe.write_text(
        """<iframe src="report.html" width="1200" height="800" onload="
        const page = this.contentDocument, result = page.getElementById('result');
        document.body.textContent = JSON.stringify({
            result: result.innerText, top: result.getBoundingClientRect().top,
            drawn: [...page.images].filter(image => image.naturalWidth).map(image => image.parentNode.id),
            intruder: Boolean(page.getElementById('intruder')), width: page.documentElement.scrollWidth,
        })"></iframe>"""
    )
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files", "--dump-dom"]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={report / 'profile'}"]
    dom = subprocess.run(
        [browser, *options, probe.as_uri()], capture_output=True, text=True, timeout=300, check=True
    )
    seen = json.loads(re.search(r"<body>(.*)</body>", dom.stdout, re.DOTALL)[1])
    assert seen["result"].startswith(f"{sample_loops(0, 1, 6)[:, 0, 0, 0].sum().real / 6:.3f} ±")
    assert seen["top"] < 200 and seen["width"] <= 1200 and not seen["intruder"]
    assert sorted(seen["drawn"]) == sorted(path.stem for path in (report / "figures").glob("*.pdf"))
    assert len(seen["drawn"]) == 10


def test_the_page_refers_to_nothing_outside_itself(report):
    page = (report / "report.html").read_text()
    assert {address[:5] for address in re.findall(r'(?:src|href)="([^"]*)"', page)} == {"data:"}
    assert "&lt;b id=intruder" in page and "a&amp;b.h5" in page


def test_figures_are_saved_with_their_data(report):
    assert (report / "figures/speed-up.pdf").read_bytes().startswith(b"%PDF")
    with open(report / "figures/speed-up.csv") as file:
        *_, last = csv.DictReader(file)
    # The made-up noise falls as 1 / probes, and to a fifth with all eight vectors.
    assert (last["curve"], float(last["probing vectors"])) == ("8 deflation vectors", 32)
    assert float(last["speed-up R_s"]) == pytest.approx(32 * 25)


def test_advice_weighs_the_singular_vectors_against_the_solves(report):
    with Field([report / "a&b.h5"]) as field:
        study = Study(field, UNIT)
    assert study.seconds(8, 32, 6) == pytest.approx(1 + 2 + 6)
    assert study.seconds(2, 2, 16) == pytest.approx(1 + 0.25 + 1)
    points = [Point(0, 32, None, 9.0, 1.0), Point(8, 32, None, 1.0, 0.25)]
    assert (cheapest(study, points, 1.5).deflate, cheapest(study, points, 1.5).samples) == (0, 5)
    assert (cheapest(study, points, 0.5).deflate, cheapest(study, points, 0.5).samples) == (8, 5)


def curves_of(path, observable=UNIT):
    with Field([path]) as field:
        figures = all_figures(Study(field, observable), [observable])
    return {figure.name: [curve.label for curve in figure.curves] for figure in figures if figure.curves}


def test_the_model_stands_beside_undiluted_z4_samples_only(report, tmp_path):
    assert "measured" in curves_of(report / "a&b.h5")["model"]
    assert "measured" not in curves_of(write(tmp_path / "diluted", dilution="spin-colour"))["model"]
    assert "measured" not in curves_of(write(tmp_path / "z2", noise="z2"))["model"]


def test_figures_without_data_are_left_out(report, tmp_path):
    moving = curves_of(report / "a&b.h5", Observable(Gamma.numbered(15), (0, 0, 1), "+z"))
    assert "speed-up" not in moving and moving["loop-g5"] == ["real part", "imaginary part"]
    assert "variance-by-probes" not in curves_of(write(tmp_path / "levels", extra=5))
    write_report(write(tmp_path / "begun", solved=[0]), tmp_path / "begun.html")
    assert "unfinished" in (tmp_path / "begun.html").read_text()


def test_the_command_reports_on_a_general_matrix(tmp_path, cli):
    matrix = sparse.diags([-1, 2.01, -1], (-1, 0, 1), shape=(30, 30))
    result = trace_of_inverse(matrix, deflate=[2, 5], samples=20, output=tmp_path / "matrix.h5")
    cli(
        "report",
        tmp_path / "matrix.h5",
        "-o",
        tmp_path / "m.html",
        "--figures",
        tmp_path,
        "--target-error",
        0.01,
    )
    assert "error of 0.01 on the next field, use 5 deflation vectors" in (tmp_path / "m.html").read_text()
    with open(tmp_path / "model.csv") as file:
        exact = [
            float(row["variance of one sample"]) for row in csv.DictReader(file) if row["curve"] == "exact"
        ]
    assert np.allclose(exact[1:], [each["variance_exact"] for each in result["estimates"]])


def test_a_results_file_is_not_overwritten(report):
    with pytest.raises(InputError, match="choose another output"):
        write_report(report / "a&b.h5", report / "a&b.h5")
