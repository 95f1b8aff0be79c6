"""The expected outcome of an image: the nuisance variables' part, and the foci's."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from tiltec_sk._finemap.foci import Foci
from tiltec_sk._finemap.sampler import Posterior
from tiltec_sk._model.families.logistic import fit_logistic
from tiltec_sk._model.nuisance import Nuisance, stratum_sizes, total_terms
from tiltec_sk._utils.arrays import TINY, Array

_DRAWS = 240  # are averaged; more no longer change a prediction
_CERTAIN = 1e-12


def nuisance_terms(confounds: Array, totals: Array | None) -> Array:
    """Return the confounds in standard units, and then the terms of a curve in the totals."""
    terms = (confounds - confounds.mean(axis=0)) / (confounds.std(axis=0) + TINY)
    if totals is None or not np.ptp(totals):
        return terms
    return np.hstack([terms, total_terms(totals, len(totals))])


@dataclass(frozen=True)
class Predictor:
    """A linear model, or for two classes a logistic one. The groups' levels are averaged.

    Attributes
    ----------
    posterior : Posterior or None
    intercept, weight : float
        The second multiplies the foci's part.
    slopes : ndarray
        One for each confound, less its mean.
    curve : (totals, heights) or None
        The totals' part, at those that were fitted. It is level beyond them.
    """

    posterior: Posterior | None
    intercept: float
    weight: float
    slopes: Array
    curve: tuple[Array, Array] | None
    two_classes: bool

    @classmethod
    def fit(
        cls,
        foci: Foci,
        posterior: Posterior | None,
        outcomes: Array,
        groups: Array,
        confounds: Array,
        totals: Array | None,
        two_classes: bool,
    ) -> "Predictor":
        """Fit the rest of the model to what the foci leave."""
        if posterior is not None:
            posterior = Posterior(*(each[:: len(each) // _DRAWS] for each in posterior))
        part, terms = _part_of(foci, posterior), nuisance_terms(confounds, totals)
        order, sizes = np.argsort(groups, kind="stable"), stratum_sizes(groups)
        if two_classes:
            columns = np.column_stack([terms, part])[order]
            chances = fit_logistic(outcomes[order], sizes, columns, firth=True)
            target = logit(chances.clip(_CERTAIN, 1 - _CERTAIN))
        else:
            columns, target = terms[order], (outcomes - part)[order]
        within = Nuisance(sizes, columns[:, :0]).remove(columns.T.copy()).T
        coefficients = np.linalg.lstsq(within, target)[0]

        count, curve = confounds.shape[1], None
        if totals is not None:
            rising = np.argsort(totals)
            curve = totals[rising], terms[rising, count:] @ coefficients[count : terms.shape[1]]
        return cls(
            posterior=posterior,
            intercept=float(np.mean(target - columns @ coefficients)),
            weight=float(coefficients[-1]) if two_classes else 1.0,
            slopes=coefficients[:count] / (confounds.std(axis=0) + TINY),
            curve=curve,
            two_classes=two_classes,
        )

    def predict(self, foci: Foci, centred: Array, totals: Array) -> Array:
        """Return the outcomes of some images, given their confounds less the fitted means."""
        linear = self.intercept + self.weight * _part_of(foci, self.posterior)
        linear += centred @ self.slopes
        if self.curve is not None:
            linear += np.interp(totals, *self.curve)
        return expit(linear) if self.two_classes else linear


def _part_of(foci: Foci, posterior: Posterior | None) -> Array:
    """Return what the foci add to each image's outcome, averaged over the draws."""
    part = np.zeros(foci.n_images)
    if posterior is not None:
        for draws, slopes in zip(posterior.foci.swapaxes(0, 1), posterior.slopes.T, strict=True):
            part += slopes @ foci.terms(draws) / len(draws)
    return part
