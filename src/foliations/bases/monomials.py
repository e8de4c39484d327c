"""Monomials up to a total degree, in graded order: 1, x_1, ..., x_n, x_1^2, x_1 x_2, ..."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from foliations.arrays import Array, Indices
from foliations.compiled import compiled


@dataclass(frozen=True)
class Monomials:
    """Monomial m is monomial `parent[m]` times variable `factor[m]`."""

    exponents: Indices  # (monomial, variable)
    parent: Indices
    factor: Indices
    lowered: Indices  # (monomial, variable): the monomial with that exponent one lower, or 0

    def __len__(self) -> int:
        return len(self.parent)

    def values(self, x: Array) -> Array:
        """Map (sample, variable) to (sample, monomial)."""
        return _values(np.ascontiguousarray(x, dtype=np.float64), self.parent, self.factor)

    def differentiate(self, coefficients: Array) -> Array:
        """Map polynomials (monomial, output) to their gradients (monomial, output, variable)."""
        result = np.zeros((*coefficients.shape, self.exponents.shape[1]))
        rows, variables = np.nonzero(self.exponents)
        powers = self.exponents[rows, variables][:, None]
        result[self.lowered[rows, variables], :, variables] = powers * coefficients[rows]
        return result


@lru_cache(maxsize=32)
def monomials(variables: int, order: int) -> Monomials:
    """All monomials of degree 0 to `order`."""
    terms = [
        term
        for degree in range(order + 1)
        for term in combinations_with_replacement(range(variables), degree)
    ]
    position = {term: index for index, term in enumerate(terms)}
    exponents = np.zeros((len(terms), variables), dtype=np.int64)
    lowered = np.zeros_like(exponents)
    for index, term in enumerate(terms):
        for place, variable in enumerate(term):
            exponents[index, variable] += 1
            lowered[index, variable] = position[term[:place] + term[place + 1 :]]
    parent = np.array([position[term[:-1]] for term in terms], dtype=np.int64)
    factor = np.array([term[-1] if term else 0 for term in terms], dtype=np.int64)
    return Monomials(exponents, parent, factor, lowered)


@compiled()
def _values(x: Array, parent: Indices, factor: Indices) -> Array:
    result = np.empty((x.shape[0], parent.shape[0]))
    for sample in range(x.shape[0]):
        result[sample, 0] = 1.0
        for term in range(1, parent.shape[0]):
            result[sample, term] = result[sample, parent[term]] * x[sample, factor[term]]
    return result
