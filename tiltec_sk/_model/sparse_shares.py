"""People's shares in an interaction's score, written with few terms where images are mostly zero.

Let B be an orthonormal basis of the model's terms, with a column b for each person. As in
`families.scores`, a share is w r, times the person's gain. Where their image is zero,

    w = -a @ b    and    r = e + c @ b

with two short vectors a and c for the location. So the sum of all such shares under flipped signs
follows from a few sums that every location has in common: of the *features* b e and b b'. Each
person whose image is not zero then adds one term, for how their share differs from that form.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from tiltec_sk._model.nuisance import COLLINEAR, Nuisance
from tiltec_sk._utils.arrays import Array


@dataclass(frozen=True)
class SparseShares:
    """The `model`, and each person's `residuals` e, centred `moderator` and `gains`."""

    model: Nuisance
    residuals: Array
    moderator: Array
    gains: Array

    @property
    def is_compact(self) -> bool:
        """Whether the features, which grow with the square of the terms, are fewer than people."""
        size = len(self.model.sizes) + self.model.rank
        return size + size * (size + 1) // 2 < len(self.residuals)

    @property
    def features(self) -> Array:
        """Orthonormal rows that span the features, times the gains."""
        return self._span[1]

    @cached_property
    def _span(self) -> tuple[Array, Array]:
        """Each feature in terms of some rows, and those. Products of powers repeat each other."""
        first, second = np.triu_indices(len(self._basis))
        products = self._basis[first] * self._basis[second]
        features = np.vstack([self._basis * self.residuals, products]) * self.gains
        left, strengths, rows = np.linalg.svd(features, full_matrices=False)
        kept = strengths > COLLINEAR * strengths[0]
        return left[:, kept] * strengths[kept], rows[kept]

    @cached_property
    def _basis(self) -> Array:
        strata = np.repeat(np.eye(len(self.model.sizes)), self.model.sizes, axis=1)
        strata /= np.sqrt(strata @ self.model.weights)[:, None]
        return np.vstack([strata, self.model.basis])

    def terms(self, values: Array) -> csr_array:
        """Return each location's weights on the people's signs, and then on the features' sums.

        `values` are ``(locations, people)``, and vary beyond the terms at every location.
        """
        x = csr_array(values).astype(float)
        weights = self.model.weights
        dual = (self._basis * weights).T
        of_x = x @ dual
        of_product = x @ (dual * self.moderator[:, None])
        squares = x * x
        x_squares = squares @ weights - np.sum(of_x**2, axis=1)
        main = x @ (weights * self.residuals) / x_squares
        shared = squares @ (weights * self.moderator) - np.sum(of_x * of_product, axis=1)
        overlap = shared / x_squares
        a = of_product - overlap[:, None] * of_x
        c = main[:, None] * of_x

        location = np.arange(len(values)).repeat(np.diff(x.indptr))
        person = x.indices
        own_basis = self._basis.T[person]
        w_if_zero = -np.einsum("ek,ek->e", a[location], own_basis)
        r_if_zero = self.residuals[person] + np.einsum("ek,ek->e", c[location], own_basis)
        w = w_if_zero + x.data * (self.moderator[person] - overlap[location])
        r = r_if_zero - x.data * main[location]
        excess = (w * r - w_if_zero * r_if_zero) * self.gains[person]

        first, second = np.triu_indices(a.shape[1])
        of_pairs = a[:, first] * c[:, second] + (first != second) * a[:, second] * c[:, first]
        of_people = csr_array((excess, person, x.indptr), x.shape)
        of_features = -np.hstack([a, of_pairs]) @ self._span[0]
        return csr_array(hstack([of_people, csr_array(of_features)], "csr"))
