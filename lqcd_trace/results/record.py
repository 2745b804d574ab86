"""The part of a results file that says what was run and how much of each array is valid.

An estimate is a sum of levels: the exact part of the low modes, and the mean of each sampler's samples.
Only the spread adds nothing: it measures the variance of the probing level.
"""

from itertools import groupby, takewhile
from typing import Any

from pydantic import BaseModel

Momentum = tuple[int, ...]
NO_MOMENTUM: Momentum = (0, 0, 0)
NO_PATH = "0"
# Algorithm 1's one sampler, and those that `method: auto` adds.
PROBING, CORRECTION, SPREAD = "probing", "correction", "spread"
# The spread's samples, and how many in a row lie on the same colours.
SPREAD_SAMPLES, REPEATS = 64, 4


class Sampler(BaseModel):
    """A stochastic level. Sample i uses noise vector i of the stream (seed, field, level's name)."""

    noise: str
    seed: int
    scheme: str
    dilution: str
    parts: int  # solves for each probing vector
    closings: list[int]  # the probe counts at which loops are kept, ascending; the last is the number run
    room: int  # samples that the arrays have space for
    deflated: bool = True
    sublattices: list[int] = []  # the colouring of the scheme "displaced"
    # By path, the steps from a loop's end to the nearest other site of its colour; None if there is none.
    distances: dict[str, int | None] = {}
    colours: int = 0  # of the spread: each part of its noise lies on one of so many colours
    covers: int = 0  # of the correction: the probing vectors that each of its samples was made along with

    hierarchies: list[
        tuple[int, str]
    ] = []  # of the correction: (samples, the multigrid that made them), in order
    progress: list[tuple[int, int]] = []  # (samples, solves done in each), in the samples' order
    partial_slot: int = 0  # holds the sums of the one sample that stopped between two closings
    deflated_samples: int = 0

    @property
    def probes(self) -> int:
        return self.closings[-1]

    @property
    def mode_counts(self) -> list[int]:
        """The probe counts at which each mode's share is kept."""
        return sorted({1 << bit for bit in range(self.probes.bit_length())} | set(self.closings))

    def solves_by_sample(self) -> list[int]:
        return [solves for samples, solves in self.progress for _ in range(samples)]

    def set_progress(self, solves_by_sample: list[int]) -> None:
        self.progress = [(len(list(run)), solves) for solves, run in groupby(solves_by_sample) if solves]

    def samples(self, probes: int) -> int:
        """How many samples, from the first on, have at least this many probing vectors solved."""
        enough = takewhile(lambda run: run[1] >= probes * self.parts, self.progress)
        return sum(samples for samples, _ in enough)

    def interrupted(self) -> int | None:
        """The sample that stopped between two closings."""
        ends = {0} | {probes * self.parts for probes in self.closings}
        return next((i for i, solves in enumerate(self.solves_by_sample()) if solves not in ends), None)


class Deflation(BaseModel):
    ranks: list[int]  # ascending, without 0; the last is the number of vectors
    overlaps: bool = False
    digest: str | None = None  # of the vectors behind every term; None until the low modes' part is stored

    @property
    def vectors(self) -> int:
        return self.ranks[-1]


class Decay(BaseModel):
    """The paper's W_d: the mean squared entry of A^-1 at each Manhattan distance d = 0, 1, ..."""

    rows: int
    probes: int
    deflate: int
    plain: list[float]
    deflated: list[float]
    probed: list[float]
    combined: list[float]


class Record(BaseModel):
    program_version: str
    run_file: dict[str, Any]  # resolved, as last run
    gauge_hash: str
    extents: tuple[int, ...] | None = None  # None for a general matrix, which has one Gamma and no loops
    plaquette: float | None = None
    momenta: list[Momentum] = []
    displacements: list[str] = []
    warnings: list[str] = []

    levels: dict[str, Sampler] = {}
    deflation: Deflation | None = None
    plan: dict[str, Any] | None = None  # what the pilot of `method: auto` measured and expected
    decay: Decay | None = None
    # Of a general matrix: (deflation size, variance) by the "model" and, if it is small, "exact".
    variances: dict[str, list[tuple[int, float]]] = {}

    finished: bool = False
    seconds: dict[str, float] = {}  # by stage and "total", over all restarts
    svd_seconds: list[tuple[int, float]] = []  # (vectors found, seconds of the stage "svd" until then)

    @property
    def gammas(self) -> int:
        return 16 if self.extents else 1

    @property
    def deflated_vectors(self) -> int:
        """The number of vectors that the file has terms of."""
        return self.deflation.vectors if self.deflation and self.deflation.digest else 0

    @property
    def solves(self) -> int:
        return sum(samples * solves for level in self.levels.values() for samples, solves in level.progress)
