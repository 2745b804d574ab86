"""Which loops a user asks for. What they leave open is what the run measured."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from lqcd_trace.errors import InputError
from lqcd_trace.gamma import GAMMAS, Gamma
from lqcd_trace.results.record import NO_MOMENTUM, NO_PATH, Momentum, Record


@dataclass(frozen=True)
class Observable:
    gamma: Gamma
    momentum: Momentum = NO_MOMENTUM
    displacement: str = NO_PATH
    symmetrised: bool = False

    def __str__(self) -> str:
        momentum = f", momentum {','.join(map(str, self.momentum))}" * any(self.momentum)
        return f"Gamma = {self.gamma.name}{momentum}" + f", path {self.displacement}" * (
            self.displacement != NO_PATH
        )

    @property
    def conjugation_sign(self) -> int:
        """By g5-Hermiticity, a local loop at p is this sign times the conjugate of the loop at -p."""
        matrix, g5 = GAMMAS[self.gamma.n], GAMMAS[15]
        return 1 if np.array_equal(g5 @ matrix.conj().T @ g5, matrix) else -1


def choose_observables(
    records: Sequence[Record], gamma: Any, momentum: Any, displacement: Any, symmetrise: bool
) -> list[Observable]:
    """All combinations, with the Gamma running fastest, since a file keeps the 16 together."""
    first = records[0]
    if symmetrise and first.extents is None:
        raise InputError("a general matrix has no g5 to symmetrise with")
    gammas = listed(gamma) or first.run_file.get("observables", {}).get("gammas", [0])
    given = listed(momentum)
    momenta = [_momentum(each) for each in ([given] if given and isinstance(given[0], Integral) else given)]
    paths = ["".join(str(path).lower().split()) for path in listed(displacement)]
    if symmetrise and set(paths) - {NO_PATH}:
        raise InputError("only local loops can be symmetrised, not those with a displacement")

    momenta = momenta or [
        p
        for p in first.momenta
        if all(p in each.momenta and (not symmetrise or opposite(p, each)) for each in records)
    ]
    if not (paths or symmetrise):
        paths = [path for path in first.displacements if all(path in each.displacements for each in records)]
    combinations = product(paths or [NO_PATH], momenta or [NO_MOMENTUM], map(_gamma, gammas))
    return list(dict.fromkeys(Observable(g, p, path, symmetrise) for path, p, g in combinations))


def opposite(momentum: Momentum, record: Record) -> Momentum | None:
    """The momentum of the file that is -p on its lattice."""
    lengths = (record.extents or ())[:3]
    known = [NO_MOMENTUM, *record.momenta] if momentum == NO_MOMENTUM else record.momenta
    return next((other for other in known if not (np.add(momentum, other) % lengths).any()), None)


def listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _gamma(value: int | str) -> Gamma:
    word = str(value).strip().lower()
    if re.fullmatch("(g[xyzt5])+", word):
        return Gamma.named(word)
    if word.isdecimal() and int(word) < 16:
        return Gamma.numbered(int(word))
    raise InputError(
        f"{value!r} is no Gamma: give a number from 0 to 15, or a product of gx, gy, gz, gt, g5 such as gzg5"
    )


def _momentum(value: Any) -> Momentum:
    words = value.split(",") if isinstance(value, str) else map(str, listed(value))
    try:
        x, y, z = map(int, words)
    except ValueError:
        raise InputError(f"a momentum is three whole numbers, as in 0,0,1; not {value!r}") from None
    return x, y, z
