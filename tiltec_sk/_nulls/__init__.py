"""Null models: each location's law and score."""

from tiltec_sk._nulls.base import GaussianNull, NullModel
from tiltec_sk._nulls.empirical import EmpiricalNull
from tiltec_sk._nulls.poisson import PoissonNull
from tiltec_sk._nulls.stationary import StationaryNull

NULL_MODELS: dict[str, type[NullModel]] = {
    "empirical": EmpiricalNull,
    "stationary": StationaryNull,
    "poisson": PoissonNull,
    "gaussian": GaussianNull,
}
