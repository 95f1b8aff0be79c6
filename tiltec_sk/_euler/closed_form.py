"""Equation (4.5), for a stationary field whose law and smoothness are known."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from tiltec_sk._euler.familywise import LEVELS
from tiltec_sk._nulls.poisson import KNOTS
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._spaces.base import Complex
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import recording
from tiltec_sk.theory._cgf import CGF
from tiltec_sk.theory._densities import gaussian_density
from tiltec_sk.theory._expected import expected_euler
from tiltec_sk.theory._extent import ClusterSizes, cluster_sizes


@dataclass(frozen=True)
class KnownField:
    """A law, and the one-row `table` of its scores.

    The mask's intrinsic `volumes`, and the `resels` of each of its locations, have the kernel's
    width as their unit of length.
    """

    cgf: CGF
    table: ScoreTable
    volumes: Array
    resels: Array

    @classmethod
    def on(cls, space: Complex, cgf: CGF, table: ScoreTable, fwhm: Array) -> "KnownField":
        """Measure a lattice or a mesh, given the kernel's width in its units."""
        return cls(cgf, table, *space.resels(fwhm))

    def statistic(self, sign: int, level: float) -> float:
        """Return how far out in a tail the statistic has a score."""
        return float(sign * self.table.critical(level, sign)[0])

    def tests(self, sign: int) -> Array:
        """Return a tail's expected Euler characteristic, as tests at `LEVELS`."""
        return self._tests(sign, LEVELS, self.volumes)

    def sizes(self, sign: int, level: float) -> Array:
        """Return each location's volume in the metric where the score has the Gaussian density."""
        ndim = len(self.volumes) - 1
        log_ratio = log_ndtr(-level) - gaussian_density(level, ndim, log=True)
        return (
            self.resels
            * self._tests(sign, np.array([level]), np.eye(ndim + 1)[-1])
            * math.exp(log_ratio)
        )

    def cluster_sizes(self, sign: int, level: float) -> ClusterSizes:
        """Return the classical law of the clusters beyond a score, with sizes in resels."""
        cgf = self.cgf if sign > 0 else -self.cgf
        u = self.statistic(sign, level)
        with recording(silent=True):  # its advice is for users of the theory
            return cluster_sizes(cgf, u, self.volumes, 1, "exact", "tilted")

    def _tests(self, sign: int, levels: Array, volumes: Array) -> Array:
        table = self.table
        knots = sign * KNOTS[::sign]
        # The statistic at each level is needed only roughly: the number of tests changes slowly.
        u = np.interp(levels, sign * table.score(sign * knots, np.zeros(len(knots), int)), knots)
        cgf = self.cgf if sign > 0 else -self.cgf
        log_ec = expected_euler(u, cgf, volumes=volumes, fwhm=1, log=True)
        scores = sign * table.score(sign * u, np.zeros(len(u), int))
        return np.nan_to_num(np.exp(log_ec - log_ndtr(-scores)))
