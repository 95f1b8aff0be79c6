"""Markov chains over the foci's places and shapes, with their effects integrated out.

Steps are differences between other chains, so they take the posterior's own scale.

ter Braak, C. J. F. (2006). A Markov chain Monte Carlo version of the genetic algorithm Differential
Evolution. Statistics and Computing 16, 239-249.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tiltec_sk._finemap import foci as parts
from tiltec_sk._finemap.candidates import Candidates
from tiltec_sk._finemap.foci import CENTRE, PAIRED, PARTNER, PARTNER_CENTRE, Foci, is_paired
from tiltec_sk._model.nuisance import Nuisance
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.progress import track

_CHAINS, _UNSHRUNK, _THINNING = 48, 12, 3
# While they settle, chains this far below the best quarter's log likelihood are replaced so often.
_STUCK, _CULL_EVERY = 5, 10
_JUMPS, _PAIRINGS = 0.1, 0.2  # shares of the moves: to another place; to take or leave a partner
_UNGUIDED = 0.2  # of the jumps, which may go anywhere
_PAIRED_ODDS = 1 / 9  # under the prior
# A step changes each of these runs of a focus's numbers with this chance.
_RUNS, _CHANGED = np.repeat(np.arange(8), (3, 1, 3, 2, 1, 3, 1, 3)), 0.45
_SHORTEST_STEP = 0.15  # of the difference between two chains
_IS_CENTRE = np.isin(_RUNS, _RUNS[[CENTRE.start, PARTNER_CENTRE.start]])
_JITTER = np.where(_IS_CENTRE, 0.3, 0.03)  # keeps chains moving that have all come together
_EDGE = 1e-9  # keeps uniform numbers off zero and one
_RIDGE = 1e-6  # lets two foci coincide, or one be damaged in nobody
_WRONG_SIGN = 1e4  # taken off the log likelihood; finite, so that such a start can recover


class Posterior(NamedTuple):
    """Draws of some foci, with one row a draw. The foci that are reported come first.

    Attributes
    ----------
    foci : ndarray of shape (draws, foci, numbers)
    slopes : ndarray of shape (draws, foci)
        The outcome's change for one unit of each focus's term.
    gains : ndarray of shape (draws, foci)
        What each adds to the log likelihood of the others.
    effects : ndarray of shape (draws, reported foci)
        The slopes in a model of the reported foci alone.
    """

    foci: Array
    slopes: Array
    gains: Array
    effects: Array


class Chains:
    """Sample a linear model of `outcomes`, whose slopes have Zellner's prior and one of `signs`.

    `order` lists the images of `nuisance`. A focus's *direction* is its term, less what `nuisance`
    explains, at unit length.
    """

    def __init__(
        self,
        foci: Foci,
        outcomes: Array,
        order: Array,
        nuisance: Nuisance,
        signs: tuple[int, ...],
        rng: np.random.Generator,
    ) -> None:
        self.foci, self.cells, self.order, self.nuisance = foci, foci.cells, order, nuisance
        self.sign, self.rng = sum(signs), rng
        residuals = nuisance.residual(outcomes[order])
        self.scale = np.linalg.norm(residuals)
        self.outcomes = residuals / self.scale
        self.shrinkage = len(order) / (len(order) + 1)
        self.state = np.empty((_CHAINS, 0, parts.N_NUMBERS))
        self.directions, self.norms = np.empty((_CHAINS, 0, len(order))), np.empty((_CHAINS, 0))
        self.guides: list[Array] = []
        self.n_pairable = 0

    def __len__(self) -> int:
        return len(self.guides)

    def add(self, candidates: Candidates, scores: Array) -> None:
        """Give each chain one more focus, near to a ball with a high score."""
        promise, rng = candidates.promise(scores), self.rng
        drawn = rng.choice(promise.size, _CHAINS, p=promise.ravel())
        radii = candidates.radii[candidates.nearest.flat[drawn]]
        new = np.full((_CHAINS, parts.N_NUMBERS), 1 / 2)  # round, and linear in its load
        new[:, CENTRE] = new[:, PARTNER_CENTRE] = self.cells.scatter(drawn % len(self.cells), rng)
        new[:, parts.RADIUS] = parts.radius_numbers(self.cells, radii).clip(_EDGE, 1 - _EDGE)
        new[:, PAIRED] = 0
        directions, norms = self._measure(new)
        self.state = np.concatenate([self.state, new[:, None]], axis=1)
        self.directions = np.concatenate([self.directions, directions[:, None]], axis=1)
        self.norms = np.column_stack([self.norms, norms])
        self.guides.append((1 - _UNGUIDED) * promise.sum(axis=0) + _UNGUIDED / len(self.cells))
        self._refresh()

    def shrink(self) -> None:
        """Cut the foci of most chains down to the usual size at most.

        Chains seldom pass between one large focus and several small ones, so some start at either,
        and neither kind replaces the other.
        """
        radii = self.state[_UNSHRUNK:, :, parts.RADIUS]
        np.minimum(radii, 1 / 2, out=radii)
        for k in range(len(self)):
            self.directions[:, k], self.norms[:, k] = self._measure(self.state[:, k])
        self._refresh()

    def remove(self, k: int) -> None:
        """Take a focus from each chain."""
        self._reorder(np.tile(np.delete(np.arange(len(self)), k), (_CHAINS, 1)))
        del self.guides[k]

    def mean_terms(self) -> Array:
        """Return ``(images, foci)`` terms, averaged over the chains."""
        each = [
            self.foci.terms(foci).mean(axis=0, dtype=float) for foci in self.state.swapaxes(0, 1)
        ]
        return np.reshape(each, (len(self), self.foci.n_images)).T

    def contributions(self) -> Array:
        """Return ``(foci, images)``: what each focus adds to the outcomes, on average."""
        return (self._slopes()[..., None] * self.directions).mean(axis=0)

    def settle(self, sweeps: int, *, align: bool) -> None:
        """Move towards the posterior. To `align` gives all chains' foci the best chain's order."""
        for sweep in track(range(1, sweeps + 1), sweeps, "Placing foci"):
            self._sweep()
            if sweep % _CULL_EVERY:
                continue
            for kind in np.split(np.arange(_CHAINS), [_UNSHRUNK]):  # see `shrink`
                self._cull(kind)
            self._refresh()
            if align:
                best = self.likelihoods.argmax()
                self._reorder(self._match(self._slopes()[best, :, None] * self.directions[best]))

    def sample(self, sweeps: int, reported: Array) -> Posterior:
        """Draw from the posterior. The foci that make the `reported` contributions come first."""
        draws = []
        for sweep in track(range(1, sweeps + 1), sweeps, "Sampling foci"):
            self._sweep()
            if not sweep % _THINNING:
                draws.append(self._draw(self._match(reported), len(reported)))
        return Posterior(*map(np.concatenate, zip(*draws, strict=True)))

    def _cull(self, chains: Array) -> None:
        likelihoods = self.likelihoods[chains]
        stuck = likelihoods < np.quantile(likelihoods, 3 / 4) - _STUCK
        sources = self.rng.choice(chains[~stuck], np.count_nonzero(stuck))
        for values in (self.state, self.directions, self.norms):
            values[chains[stuck]] = values[sources]

    def _sweep(self) -> None:
        for k in range(len(self)):
            self._move(k)

    def _move(self, k: int) -> None:
        """Make one Metropolis-Hastings step with a focus, in every chain."""
        old, kind = self.state[:, k], self.rng.random(_CHAINS)
        new, log_ratios = self._step(old), np.zeros(_CHAINS)
        jumps = kind < _JUMPS
        new[jumps], log_ratios[jumps] = self._jump(old[jumps], self.guides[k])
        if k < self.n_pairable:
            pairs = kind > 1 - _PAIRINGS
            new[pairs], log_ratios[pairs] = self._pair_or_part(old[pairs], self.guides[k])
        outside = np.minimum(*(self.cells.at(new[:, at]) for at in (CENTRE, PARTNER_CENTRE))) < 0
        new[outside] = old[outside]

        directions, norms = self._measure(new)
        grams, fits = self.grams.copy(), self.fits.copy()
        grams[:, k] = grams[:, :, k] = (self.directions @ directions[..., None])[..., 0]
        grams[:, k, k], fits[:, k] = 1 + _RIDGE, directions @ self.outcomes
        likelihoods = self._likelihoods(grams, fits)
        taken = -self.rng.exponential(size=_CHAINS) < likelihoods - self.likelihoods + log_ratios
        self.state[taken, k], self.norms[taken, k] = new[taken], norms[taken]
        self.directions[taken, k], self.likelihoods[taken] = directions[taken], likelihoods[taken]
        self.grams[taken], self.fits[taken] = grams[taken], fits[taken]

    def _step(self, old: Array) -> Array:
        rng = self.rng
        steps = old[rng.permutation(_CHAINS)] - old[rng.permutation(_CHAINS)]
        steps += _JITTER * rng.normal(size=old.shape)
        steps *= _SHORTEST_STEP ** rng.random((_CHAINS, 1))
        changed = (rng.random((_CHAINS, _RUNS[-1] + 1)) < _CHANGED)[:, _RUNS]
        changed[~changed[:, :PAIRED].any(axis=1), CENTRE] = True
        changed[:, PAIRED] = False
        changed[~is_paired(old), PARTNER] = False
        new = old + steps
        reflected = np.clip(1 - np.abs(1 - np.abs(new)), _EDGE, 1 - _EDGE)
        return np.where(changed, np.where(_IS_CENTRE, new, reflected), old)

    def _jump(self, old: Array, guide: Array) -> tuple[Array, Array]:
        """Move the centres anywhere. Also return the log of Hastings' ratio."""
        cells, new = self.rng.choice(len(guide), len(old), p=guide), old.copy()
        new[:, CENTRE] = self.cells.scatter(cells, self.rng)
        return new, np.log(guide[self.cells.at(old[:, CENTRE])] / guide[cells])

    def _pair_or_part(self, old: Array, guide: Array) -> tuple[Array, Array]:
        """Give single foci a partner, and take it from the others; with that ratio too."""
        single, new = ~is_paired(old), old.copy()
        partners = self.rng.uniform(_EDGE, 1 - _EDGE, new[single, PARTNER].shape)
        cells = self.rng.choice(len(guide), len(partners), p=guide)
        partners[:, CENTRE] = self.cells.scatter(cells, self.rng)
        new[single, PARTNER], new[:, PAIRED] = partners, single
        odds = np.log(_PAIRED_ODDS / (len(guide) * guide[self.cells.at(new[:, PARTNER_CENTRE])]))
        return new, np.where(single, odds, -odds)

    def _measure(self, foci: Array) -> tuple[Array, Array]:
        """Return the directions of some foci, and the lengths that they had."""
        residuals = self.nuisance.remove(self.foci.terms(foci).take(self.order, 1).astype(float))
        norms = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
        norms[norms <= _RIDGE * norms.max()] = np.inf  # only rounding is left of those
        return residuals / norms[:, None], norms

    def _refresh(self) -> None:
        self.grams = self.directions @ self.directions.mT
        self.fits = self.directions @ self.outcomes
        diagonal = np.arange(self.grams.shape[1])
        self.grams[:, diagonal, diagonal] = 1 + _RIDGE
        self.likelihoods = self._likelihoods(self.grams, self.fits)

    def _likelihoods(self, grams: Array, fits: Array) -> Array:
        slopes = _solve(grams, fits)
        wrong = np.count_nonzero(self.sign * slopes <= 0, axis=1) if self.sign else 0
        return self._log_likelihood((slopes * fits).sum(axis=1)) - _WRONG_SIGN * wrong

    def _log_likelihood(self, explained: Array) -> Array:
        return -self.nuisance.freedom / 2 * np.log1p(-self.shrinkage * explained)

    def _slopes(self) -> Array:
        return _solve(self.grams, self.fits)

    def _match(self, contributions: Array) -> Array:
        """Return each chain's order of its foci in which they best make some contributions."""
        shares = self._slopes()[..., None] * (self.directions @ np.linalg.pinv(contributions))
        orders = []
        for own in shares:
            chosen = linear_sum_assignment(own.T, maximize=True)[1].tolist()
            orders.append(chosen + [k for k in range(len(own)) if k not in chosen])
        return np.array(orders)

    def _reorder(self, orders: Array) -> None:
        chains = np.arange(_CHAINS)[:, None]
        self.state, self.norms = self.state[chains, orders], self.norms[chains, orders]
        self.directions = self.directions[chains, orders]
        self._refresh()

    def _draw(self, orders: Array, n_reported: int) -> Posterior:
        chains, first = np.arange(_CHAINS)[:, None], slice(n_reported)
        grams = self.grams[chains[..., None], orders[:, :, None], orders[:, None, :]]
        fits, units = self.fits[chains, orders], self.scale / self.norms[chains, orders]
        slopes = _solve(grams, fits)
        explained = (slopes * fits).sum(axis=1, keepdims=True)
        own = slopes**2 / np.diagonal(np.linalg.inv(grams), axis1=1, axis2=2)
        return Posterior(
            foci=self.state[chains, orders],
            slopes=self.shrinkage * slopes * units,
            gains=self._log_likelihood(explained) - self._log_likelihood(explained - own),
            effects=_solve(grams[:, first, first], fits[:, first]) * units[:, first],
        )


def _solve(grams: Array, fits: Array) -> Array:
    return np.linalg.solve(grams, fits[..., None])[..., 0]
