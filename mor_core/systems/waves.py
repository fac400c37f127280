"""Scattering data whose references are complex or vary with frequency."""

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.notices import Code, notify
from mor_core.systems.samples import Samples
from mor_core.systems.signals import Ports

COMMON_REFERENCE = 50.0
SAME_REFERENCE = 1e-9


def scattering_samples(hertz: Array, S: Array, z0: Array, definition: str | None) -> Samples:
    """S at the references z0, a row for each frequency, as samples with one for each port.

    `definition` is that of the waves, as in `Ports`.
    """
    waves = definition or "power"
    if not np.allclose(z0, z0[0], rtol=SAME_REFERENCE, atol=0) or np.any(z0.real == 0):
        notify(
            "The reference impedances vary with frequency or are reactive, so the data is "
            f"renormalised to {COMMON_REFERENCE:g} ohms.",
            Code.INPUT_INTERPRETED,
        )
        S, z0 = _renormalised(S, z0.astype(complex), waves), np.full(z0.shape, COMMON_REFERENCE)
    return Samples(2 * np.pi * hertz, S, ports=Ports("S", tuple(z0[0].tolist()), waves))


def _renormalised(S: Array, z0: Array, waves: str) -> Array:
    """By way of the voltages and currents, which exist even where Z and Y do not.

        a = k (V + z I) / 2,    b = k (V - z' I) / 2

    For power waves z' is the conjugate of z and k = 1 / sqrt(Re z) (Kurokawa, 1965). Otherwise
    z' = z, with k = sqrt(Re z) / |z| for pseudo-waves (Marks and Williams, 1992) and 1 / sqrt(z)
    for travelling ones.
    """
    z, a = z0[:, :, None], np.eye(S.shape[1])
    mirror = z.conj() if waves == "power" else z
    with np.errstate(all="ignore"):  # Samples refuses what is not finite.
        root = np.sqrt(z if waves == "traveling" else z.real)
        scale = (z + mirror) / 2 * (root / np.abs(z) if waves == "pseudo" else 1 / root)
        V, I = (mirror * a + z * S) / scale, (a - S) / scale
        incident, reflected = V + COMMON_REFERENCE * I, V - COMMON_REFERENCE * I
        return np.linalg.solve(incident.mT, reflected.mT).mT
