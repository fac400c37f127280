"""A large structure with uncoupled modes, as the few Ritz modes that its ports need.

The response is a Galerkin one, so its error is the product of two residuals and the largest
amplification that the damping allows. That bound costs no solve beyond the Lanczos process.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.errors import NotApplicableError
from mor_core.linalg import gains
from mor_core.linalg.elasticity import port_shares
from mor_core.linalg.lanczos import Lanczos
from mor_core.linalg.pencil import DENSE_LIMIT
from mor_core.runtime.resources import require_memory
from mor_core.systems.damping import Damping

if TYPE_CHECKING:
    from mor_core.systems.second_order import SecondOrder

MOST_ROWS = DENSE_LIMIT // 2
"""So many modes still take the dense path."""
GROWTH = 0.15
"""The space grows by this share between two looks at the bound."""
MOST_MODES = 250
NOMINAL = Damping(ratio=0.01)
"""The space of an undamped structure is chosen as if it had this damping."""
BEYOND = 30.0
"""The bound is looked at up to this multiple of the fastest mode."""
LADDER = 1.5
"""The ratio between the frequencies at which it is."""
CHUNK = 2000


class SlowEnd:
    def __init__(self, structure: SecondOrder, law: Damping) -> None:
        self._structure, self.law, self._elasticity = structure, law, structure.elasticity
        ports = np.vstack([structure.B.T, structure.C, structure.Cv, structure.Ca])
        used = np.flatnonzero(ports.any(axis=0))
        distinct, places = np.unique(ports[:, used], axis=0, return_inverse=True)
        loads = np.zeros((ports.shape[1], np.count_nonzero(loaded := distinct.any(axis=1))))
        loads[used] = distinct[loaded].T
        size = structure.pattern.factor_bytes + 16.0 * len(loads) * (MOST_MODES + loads.shape[1])
        require_memory(
            size, f"A structure of {len(loads)} degrees of freedom", "Use a larger machine"
        )
        if structure.large and len(loads.T) > MOST_ROWS // 3:
            raise NotApplicableError(
                f"The structure has {len(loads.T)} distinct forces and sensors, and at most "
                f"{MOST_ROWS // 3} can be measured against. Choose fewer, or set verify=false."
            )
        self._mix = np.eye(len(distinct))[loaded][:, places.ravel()]
        rigid = self._elasticity.rigid
        self._rigid = port_shares(ports, rigid, rigid.shape[1])
        self._lanczos = Lanczos(self._elasticity, loads)
        self._grow(1)

    @property
    def rigid(self) -> int:
        return int(self._rigid.shape[1])

    @property
    def size(self) -> int:
        """The flexible modes so far."""
        return len(self._ritz.squares)

    @property
    def complete(self) -> bool:
        """Whether those are all that the ports see, so that only rounding is left in `doubt`."""
        return self._lanczos.complete

    def modal(self) -> SecondOrder:
        """With M = I and diagonal D and K, the rigid modes first."""
        squares = np.r_[np.zeros(self.rigid), self._ritz.squares]
        B, C, Cv, Ca = self._split(np.hstack([self._rigid, self._shares]))
        damping = np.diag(self.law.rates(squares))
        return self._structure.like(np.eye(len(squares)), damping, np.diag(squares), B.T, C, Cv, Ca)

    def basis(self) -> Callable[[Array], Array]:
        """Takes coordinates of today's `modal` to the structure's own."""
        turn, rigid = self._ritz.turn, self._elasticity.rigid
        return lambda Q: rigid @ Q[: self.rigid] + self._lanczos.shapes(turn @ Q[self.rigid :])

    def response(self, s: Array, rigid: bool = True) -> Array:
        """At finite complex points."""
        squares = np.r_[np.zeros(self.rigid * rigid), self._ritz.squares]
        B, *outputs = self._split(np.hstack([self._rigid[:, : self.rigid * rigid], self._shares]))
        law, s = self.law if rigid else self._judged_as, s[:, None]
        with np.errstate(all="ignore"):
            amplitudes = 1 / (s * s + s * law.rates(squares) + squares)
            terms = (
                (s**k * amplitudes) @ np.einsum("ik,jk->kij", C, B).reshape(-1, len(C) * len(B))
                for k, C in enumerate(outputs)
                if not k or C.any()
            )
            return np.asarray(sum(terms)).reshape(len(s), *self._structure.shape)

    def doubt(self, s: Array) -> Array:
        """A bound on the gain of what `response` misses. Its allowance for solves is estimated."""
        if len(s) > CHUNK // len(self._mix.T) + 1:
            return np.concatenate([self.doubt(half) for half in np.array_split(s, 2)])
        ritz, (z, sizes) = self._ritz, self._judged_as.resolvents(s)
        points, (B, *outputs) = z.ravel(), (mix.T for mix in self._split(self._mix.T))
        rounding = self._elasticity.accuracy * ritz.amplification(z[:, :2]).max(axis=1)
        rounding = rounding * gains(self.response(s, rigid=False))
        if self._lanczos.complete:
            return np.asarray(rounding)
        left = sum(
            np.abs(s[:, None]) ** k * ritz.residuals(points, C).reshape(z.shape)
            for k, C in enumerate(outputs)
            if C.any()
        )
        right = (ritz.residuals(points, B) * ritz.amplification(points)).reshape(z.shape)
        return np.asarray(np.sum(np.where(sizes > 0, sizes * left * right, 0), axis=1) + rounding)

    def frequencies(self, band: tuple[float, float]) -> Array:
        """Those of the band at which the response, or the doubt, can peak."""
        natural = np.sqrt(self._ritz.squares) if self.size else np.ones(1)
        low, high = natural[0] / BEYOND, max(natural[-1], band[0]) * BEYOND
        ladder = np.geomspace(low, high, int(np.log(high / low) / np.log(LADDER)) + 2)
        w = np.r_[band, ladder, natural, np.sqrt(natural[1:] * natural[:-1])]
        return np.unique(w[(w >= band[0]) & (w <= band[1]) & np.isfinite(w)])

    def resolve(self, excess: Callable[[], float], most: int = MOST_MODES) -> float:
        """Grow until `excess` is at most 1, and return it. A large structure stops at `most` modes.

        That number grows with the square root of the number of ports.
        """
        limit = most * len(self._mix) ** 0.5 if self._structure.large else np.inf
        while (now := excess()) > 1 and self.size < limit and self._has_room:
            self._grow(int((1 + GROWTH) * self.size) + 1)
        return now

    @property
    def _has_room(self) -> bool:
        rows = self.rigid + self._lanczos.size + len(self._mix)
        return not self._lanczos.complete and (rows <= MOST_ROWS or not self._structure.large)

    @property
    def _judged_as(self) -> Damping:
        return self.law if any(self.law) else NOMINAL

    def _grow(self, size: int) -> None:
        lanczos = self._lanczos
        size = max(size, lanczos.size + 1)
        while lanczos.size < size and self._has_room:
            lanczos.step()
        self._ritz = self._lanczos.ritz()
        self._shares = (self._ritz.shares @ self._mix).T

    def _split(self, rows: Array) -> list[Array]:
        """Rows for all ports, as those of B', C, Cv and Ca."""
        p, m = self._structure.shape
        return np.split(rows, [m, m + p, m + 2 * p])
