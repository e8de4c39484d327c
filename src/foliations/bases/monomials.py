"""Monomials up to a total degree, in graded order: 1, x_1, ..., x_n, x_1^2, x_1 x_2, ..."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled

_TILE = 48


@dataclass(frozen=True)
class Monomials:
    """Monomial m is monomial `parent[m]` times variable `factor[m]`."""

    exponents: Indices  # (monomial, variable)
    parent: Indices
    factor: Indices
    lowered: Indices  # (monomial, variable): the monomial with that exponent one lower, or 0

    def __len__(self) -> int:
        return len(self.parent)

    def values(self, x: Array, kept: Indices | None = None) -> Array:
        """Map (sample, variable) to (sample, monomial), for the monomials `kept` or for all."""
        kept = np.arange(len(self)) if kept is None else kept
        return _values(np.ascontiguousarray(x, dtype=np.float64), self.parent, self.factor, kept)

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
def _values(x: Array, parent: Indices, factor: Indices, kept: Indices) -> Array:
    """A tile of samples at a time, so that each product is one vector operation."""
    result = np.empty((x.shape[0], kept.shape[0]))
    variables, table = np.zeros((x.shape[1], _TILE)), np.ones((parent.shape[0], _TILE))
    for first in range(0, x.shape[0], _TILE):
        count = min(_TILE, x.shape[0] - first)
        for sample in range(count):
            for variable in range(x.shape[1]):
                variables[variable, sample] = x[first + sample, variable]
        for term in range(1, parent.shape[0]):
            lower, variable = parent[term], factor[term]
            for sample in range(count):
                table[term, sample] = table[lower, sample] * variables[variable, sample]
        for sample in range(count):
            row = np.uint64(first + sample)  # unsigned indices need no test for wrapping round
            for column in range(kept.shape[0]):
                result[row, column] = table[np.uint64(kept[column]), sample]
    return result
