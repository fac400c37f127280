"""Functions of the parameters, in which coefficients are expanded."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from mor_core.base.arrays import Array, finite_array
from mor_core.base.errors import InputError

WIDE_RANGE = 20.0
"""A positive parameter whose range spans this ratio is best sampled in its logarithm."""


@dataclasses.dataclass(frozen=True, eq=False)
class Chebyshev:
    """Products of Chebyshev polynomials over a box, the last parameter varying fastest.

    `box` has one row (low, high) for each parameter. Where `logarithmic`, the polynomials are in
    the parameter's logarithm.
    """

    box: Array
    degrees: tuple[int, ...]
    logarithmic: tuple[bool, ...]

    @staticmethod
    def over(box: Array, degree: int = 0) -> Chebyshev:
        """With the scale that suits each range."""
        wide = (box[:, 0] > 0) & (box[:, 1] >= WIDE_RANGE * box[:, 0])
        return Chebyshev(box, (degree,) * len(box), tuple(wide.tolist()))

    def __len__(self) -> int:
        return int(np.prod(np.add(self.degrees, 1)))

    def __call__(self, points: Array) -> Array:
        """The values (points, terms) at points (points, parameters)."""
        low, high = self._warped(self.box.T)
        x = (2 * self._warped(points) - low - high) / np.where(high > low, high - low, 1)
        values = np.ones((len(points), 1))
        for column, degree in zip(x.T, self.degrees):
            factor = np.polynomial.chebyshev.chebvander(column, degree)
            values = (values[:, :, None] * factor[:, None]).reshape(len(points), -1)
        return values

    def points(self, x: Array) -> Array:
        """The parameter values at coordinates in [-1, 1]."""
        low, high = self._warped(self.box.T)
        warped = (low + high + x * (high - low)) / 2
        values = np.where(self.logarithmic, np.exp(np.where(self.logarithmic, warped, 0)), warped)
        return np.asarray(np.clip(values, *self.box.T))

    def grid(self, count: int) -> Array:
        """The product of `count` Chebyshev extreme points in each parameter."""
        axis = -np.cos(np.linspace(0, np.pi, count))
        return self.points(
            np.stack(np.meshgrid(*[axis] * len(self.box), indexing="ij"), -1).reshape(
                -1, len(self.box)
            )
        )

    def scattered(self, count: int, seed: int) -> Array:
        """A Latin hypercube sample."""
        generator = np.random.default_rng(seed)
        cells = np.transpose([generator.permutation(count) for _ in self.box])
        return self.points(2 * (cells + generator.uniform(size=cells.shape)) / count - 1)

    def _warped(self, points: Array) -> Array:
        positive = np.where(self.logarithmic, points, 1)
        if np.any(positive <= 0):
            raise InputError(
                "The model is in the logarithm of a parameter, which must be positive."
            )
        return np.where(self.logarithmic, np.log(positive), points)


@dataclasses.dataclass(frozen=True, eq=False)
class Monomials:
    """Products of powers of the parameters, one row of `exponents` for each term."""

    exponents: Array

    @staticmethod
    def affine(count: int) -> Monomials:
        """The terms 1, p_1, ..., p_count."""
        return Monomials(np.eye(count + 1, count, k=-1))

    @staticmethod
    def parse(texts: Sequence[str], names: Sequence[str]) -> Monomials:
        """From terms such as 1, W, W*D^2 and 1/W."""
        exponents = np.zeros((len(texts), len(names)))
        for row, text in zip(exponents, texts):
            for sign, factor in re.findall(
                r"([*/]?)([^*/]+)", text.replace("**", "^").replace(" ", "")
            ):
                name, _, power = factor.partition("^")
                if name != "1" and (
                    name not in names or not re.fullmatch(r"(-?\d+\.?\d*)?", power)
                ):
                    raise InputError(
                        f"The term {text!r} is not a product of powers of {', '.join(names)}. "
                        f"Write terms as 1, {names[0]}, {names[0]}^2 or 1/{names[0]}."
                    )
                if name != "1":
                    row[names.index(name)] += float(power or 1) * (-1 if sign == "/" else 1)
        return Monomials(exponents)

    def __len__(self) -> int:
        return len(self.exponents)

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return finite_array(
                "A term in the parameters", np.prod(points[:, None] ** self.exponents, axis=2)
            )


Terms: TypeAlias = Chebyshev | Monomials
"""Functions of the parameters: called on (points, parameters), they give (points, terms)."""
