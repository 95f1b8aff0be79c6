"""The generating function of a weighted sum of independent outcomes. Lanes run over images."""

from tiltec_sk._compiled.compiling import kernel
from tiltec_sk._compiled.elementary import exp, log
from tiltec_sk._compiled.lanes import absolute, full, load, maximum, total, where
from tiltec_sk._compiled.layout import WIDTH
from tiltec_sk._utils.arrays import Array

_FACTORS = 512 * WIDTH  # of at most two each, multiplied in the lanes before a logarithm is taken


@kernel
def tilt_bernoulli(x: Array, logits: Array, tilts: Array, rows: Array, moments: Array) -> None:
    """Give `moments` ``sum(log(1 + exp(logits + tilt * x)))`` and two derivatives, for `rows`."""
    for j in range(len(rows)):
        value = mean = variance = full(0)
        product = full(1)
        for i in range(0, len(logits), WIDTH):
            mine = load(x, (rows[j], i))
            logit = load(logits, (i,)) + tilts[j] * mine
            odds = exp(0 - absolute(logit))
            likelier = mine / (1 + odds)
            product *= 1 + odds
            value += maximum(logit, 0)
            mean += where(logit > 0, likelier, likelier * odds)
            variance += odds * likelier * likelier
            if (i + WIDTH) % _FACTORS == 0 or i + WIDTH == len(logits):
                value = value + log(product)
                product = full(1)
        moments[0, j] = total(value)
        moments[1, j] = total(mean)
        moments[2, j] = total(variance)


@kernel
def bernoulli_cumulants(x: Array, weights: Array, cumulants: Array) -> None:
    """Give `cumulants` each row's sums of powers 1, 3 and 4, by the three rows of `weights`."""
    for j in range(len(x)):
        first = third = fourth = full(0)
        for i in range(0, x.shape[1], WIDTH):
            mine = load(x, (j, i))
            cube = mine * mine * mine
            first += mine * load(weights, (0, i))
            third += cube * load(weights, (1, i))
            fourth += cube * mine * load(weights, (2, i))
        cumulants[0, j] = total(first)
        cumulants[1, j] = total(third)
        cumulants[2, j] = total(fourth)
