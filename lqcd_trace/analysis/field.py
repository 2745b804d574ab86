"""The samples of one gauge field, from one results file or several."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from lqcd_trace.analysis.files import seed_of
from lqcd_trace.analysis.observables import Observable, opposite
from lqcd_trace.analysis.statistics import Mean, sum_of_levels, variance_of_levels
from lqcd_trace.errors import InputError
from lqcd_trace.results.reader import Request, Results, Terms


@dataclass(frozen=True)
class Samples:
    """The estimate is `exact` plus the mean of each level. `count` is the number of samples it stands for."""

    exact: np.ndarray
    levels: dict[str, np.ndarray]
    count: int

    def mean(self) -> Mean:
        return sum_of_levels(self.exact, list(self.levels.values()))

    def variance(self) -> tuple[float, float]:
        return variance_of_levels(list(self.levels.values()), self.count)


@dataclass(frozen=True)
class Sizes:
    """Those of the estimator. None is the run's own deflation and probes, and all samples."""

    deflate: int | None = None
    probes: int | None = None
    samples: int | None = None


class Field:
    """Open files of one field and operator, in which each noise vector counts once."""

    def __init__(self, paths: Iterable[Path]) -> None:
        with ExitStack() as stack:
            self.files = [stack.enter_context(Results(path)) for path in paths]
            self._stack = stack.pop_all()
        self.one_sampler = all(len(file.record.levels) == 1 for file in self.files)
        self.deflate = min(file.deflate for file in self.files)
        self.probes = min(
            (file.own_probes(level) for file in self.files for level in list(file.record.levels)[:1]),
            default=1,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def trace(self, observable: Observable, sizes: Sizes) -> Samples:
        """InputError, with the nearest sizes that work, if a file cannot give it."""
        samples = self._samples(observable, sizes, by_time=False)
        assert samples
        return samples

    def by_time(self, observable: Observable, sizes: Sizes) -> Samples | None:
        return self._samples(observable, sizes, by_time=True)

    def _samples(self, observable: Observable, sizes: Sizes, by_time: bool) -> Samples | None:
        request = Request(
            self.deflate if sizes.deflate is None else sizes.deflate,
            self.probes if sizes.probes is None and self.one_sampler else sizes.probes,
            observable.gamma.n,
            observable.momentum,
            observable.displacement,
        )
        by_seed: dict[int | None, tuple[Results, Terms]] = {}
        for file in self.files:
            if not file.record.levels:
                raise InputError(f"{file.path} holds no samples yet")
            if (terms := _read(file, request, observable, by_time)) is None:
                return None
            seed = seed_of(file.record)
            if seed not in by_seed or terms.count > by_seed[seed][1].count:
                by_seed[seed] = file, terms
        runs = [terms for _, terms in by_seed.values()]
        if (left := sizes.samples) is not None:
            if not 1 <= left <= (most := sum(run.count for run in runs)):
                names = " and ".join(str(file.path) for file in self.files)
                raise InputError(f"cannot take {left} samples: there are {most} in {names}")
            for number, (file, terms) in enumerate(by_seed.values()):
                runs[number] = _read(file, replace(request, samples=left), observable, by_time) or terms
                left -= runs[number].count
        return _merged([run for run in runs if run.count] or runs[:1], self.one_sampler)


def _read(file: Results, request: Request, observable: Observable, by_time: bool) -> Terms | None:
    read = file.by_time if by_time else file.trace
    if (terms := read(request)) is None:
        return None
    if observable.symmetrised:
        if (momentum := opposite(request.momentum, file.record)) is None:
            raise InputError(
                f"{file.path} lacks the opposite of the momentum {list(request.momentum)} to symmetrise with"
            )
        mirror, sign = read(replace(request, momentum=momentum)), observable.conjugation_sign
        assert mirror
        terms = Terms(
            (terms.exact + sign * mirror.exact.conj()) / 2,
            {name: (each + sign * mirror.sampled[name].conj()) / 2 for name, each in terms.sampled.items()},
            terms.count,
        )
    sign = observable.gamma.sign
    return Terms(sign * terms.exact, {name: sign * each for name, each in terms.sampled.items()}, terms.count)


def _merged(runs: list[Terms], one_sampler: bool) -> Samples:
    """Runs split the sum among their levels in their own ways, so all levels of a run get one weight."""
    count = sum(run.count for run in runs)
    if len(runs) == 1:
        return Samples(runs[0].exact, runs[0].sampled, count)
    weights = [run.count / count for run in runs]
    exact = np.average([run.exact for run in runs], axis=0, weights=weights)
    if one_sampler:
        (name,) = runs[0].sampled
        pooled = [each + (run.exact - exact) for run in runs for each in run.sampled.values()]
        return Samples(exact, {name: np.concatenate(pooled)}, count)
    levels = {
        f"{name} of run {index}": weight * each
        for index, (weight, run) in enumerate(zip(weights, runs, strict=True))
        for name, each in run.sampled.items()
    }
    return Samples(exact, levels, count)
