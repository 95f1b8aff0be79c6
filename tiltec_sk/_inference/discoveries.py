"""The false discovery rate, over the locations of all outcomes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import false_discovery_control

from tiltec_sk._inference.decisions import Inference
from tiltec_sk._utils.arrays import Array


def with_fdr(tests: Sequence[Inference], statistics: Iterable[Array]) -> list[Inference]:
    """Return the tests that hold the false discovery rate on some maps together."""
    q = _adjusted(tests, statistics)
    p = tests[0].p
    cutoff = p * max(int(np.count_nonzero(q <= p)), 1) / len(q)
    each = np.split(q, np.cumsum([len(test.space) for test in tests])[:-1])
    return [replace(test, cutoff=cutoff, q=own) for test, own in zip(tests, each, strict=True)]


def n_discoveries(tests: Sequence[Inference], statistics: Iterable[Array]) -> int:
    """Return how many locations of those maps are significant."""
    return int(np.count_nonzero(_adjusted(tests, statistics) <= tests[0].p))


def _adjusted(tests: Sequence[Inference], statistics: Iterable[Array]) -> Array:
    uncorrected = map(Inference.uncorrected, tests, statistics)
    return false_discovery_control(np.concatenate(list(uncorrected)))
