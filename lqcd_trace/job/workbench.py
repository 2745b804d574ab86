"""What the jobs on one gauge field share: the field, its smeared links and the multigrid's set-up."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

from lqcd_trace.config import JobConfig
from lqcd_trace.deflation.mode_file import ModeFile
from lqcd_trace.deflation.triplets import find_modes, prepare
from lqcd_trace.dirac.wilson_clover import WilsonClover
from lqcd_trace.errors import InputError
from lqcd_trace.estimator.low_modes import LowModes
from lqcd_trace.gauge.boundary import with_signs
from lqcd_trace.gauge.field import GaugeField, unit_field
from lqcd_trace.gauge.files import read_gauge, read_header
from lqcd_trace.gauge.heatbath import generate
from lqcd_trace.gauge.stout import smear
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.lattice.grid import Extents
from lqcd_trace.lattice.ranks import on_first_rank
from lqcd_trace.progress import Tick
from lqcd_trace.solvers.blocking import Hierarchy, choose_hierarchy
from lqcd_trace.solvers.multigrid import Multigrid

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger("lqcd_trace")


class Workbench:
    """Makes each thing when it is first needed. `job` is any of the field's jobs. Everything is collective."""

    def __init__(self, comm: "MPI.Intracomm", job: JobConfig, tick: Tick) -> None:
        self.comm = comm
        self.tick = tick
        self._job = job
        self._multigrid: Multigrid | None = None

    @cached_property
    def extents(self) -> Extents:
        gauge = self._job.gauge
        if file := gauge.file:
            return on_first_rank(self.comm, lambda: tuple(read_header(file, gauge.extents).extents))
        if not gauge.stated_extents:
            raise InputError("gauge: needs one of file, unit, generate; extents alone serve only `plan`")
        return gauge.stated_extents

    @cached_property
    def field(self) -> GaugeField:
        gauge, grid = self._job.gauge, self._job.parallel.grid
        if gauge.file:
            field = read_gauge(
                self.comm, gauge.file, grid=grid, extents=gauge.extents, ignore_checksum=gauge.ignore_checksum
            )
        elif recipe := gauge.generate:
            domain = Domain(self.comm, self.extents, grid)
            field = generate(domain, recipe.beta, recipe.sweeps, recipe.seed, self.tick)
        else:
            field = unit_field(Domain(self.comm, self.extents, grid))
        log.info(
            "lattice %s on the process grid %s, plaquette %.10f",
            *(list(self.extents), list(field.domain.grid), field.plaquette),
        )
        return field

    def refuse_if_singular(self, job: JobConfig) -> None:
        """The free operator vanishes at a momentum of zeros and n pis if mass + 2 n = 0."""
        pis = [
            [n for n in (0, 1) if (-1) ** (n * length) == sign]
            for length, sign in zip(self.extents, job.operator.boundary, strict=True)
        ]
        mass = job.operator.mass
        if self.field.link_trace > 1 - 1e-14 and any(abs(mass + 2 * sum(n)) < 1e-14 for n in product(*pis)):
            raise InputError(
                f"the operator is singular: on the unit field with mass {mass:g} and boundary "
                f"{list(job.operator.boundary)} it has zero modes, and so no inverse. "
                "Change operator.mass or operator.boundary"
            )

    def operator(self, job: JobConfig) -> WilsonClover:
        domain, asked = self.field.domain, job.operator
        links = smear(domain, self.field.links, asked.stout.steps, asked.stout.rho, self.tick)
        return WilsonClover(domain, with_signs(domain, links, asked.boundary), asked.mass, asked.csw)

    def hierarchy(self, job: JobConfig) -> Hierarchy:
        return choose_hierarchy(
            self.extents, self.field.domain.grid, job.multigrid.blocks, job.multigrid.vectors
        )

    def multigrid(self, job: JobConfig, tick: Tick) -> Multigrid:
        """For the job's mass. The first call makes the set-up that later ones reuse."""
        if self._multigrid:
            shifted = self._multigrid.operator.with_mass(job.operator.mass)
            self._multigrid = self._multigrid.for_operator(shifted)
        else:
            self._multigrid = Multigrid.set_up(self.operator(job), self.hierarchy(job), tick)
        return self._multigrid

    @contextmanager
    def mode_file(self, job: JobConfig) -> Iterator[ModeFile | None]:
        if not job.deflation.vectors:
            yield None
            return
        run_file = job.model_dump(mode="json")
        identity = {"gauge": self.field.hash, "operator": run_file["operator"]}
        arguments = (
            job.modes_path,
            self.field.domain,
            identity,
            {"run_file": run_file},
            job.deflation.precision,
        )
        with ModeFile(*arguments) as file:
            prepare(file, job.deflation.vectors, job.deflation.tolerance)
            yield file


def low_modes(job: JobConfig, multigrid: Multigrid, file: ModeFile, tick: Tick) -> LowModes:
    asked = job.deflation
    modes = find_modes(multigrid, asked.vectors, asked.tolerance, asked.precision, file, tick)
    return LowModes(
        modes.vectors, modes.singular_values, file.digest(asked.vectors), multigrid.operator.apply
    )
