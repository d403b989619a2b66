"""The one test for "the hum jumped": did a tone's amplitude step, or did a burst swell?

Three energies are compared, on any common scale:

    change     of the step itself: the difference between the amplitudes after and before it
    unsteady   of the amplitude's departure from those two, right before and after the step
    residual   of all that the step leaves unexplained, with `dof` degrees of freedom

The change must be too large for noise, by an F-test, and too abrupt for a burst.

Basseville and Nikiforov, Detection of Abrupt Changes (1993), section 2.4.
"""

from __future__ import annotations

import math

from ..compiled import TINY, inner

ABRUPT = 16.0
"""Change over unsteadiness. A burst with a Hann envelope stays below 12, whatever its length."""


@inner
def step_evidence(change: float, unsteady: float, residual: float, dof: float) -> float:
    """−ln of the probability that noise makes such a step; 0 if a burst could."""
    return dof * math.log(1 + change / (residual + TINY)) if change > ABRUPT * unsteady else 0.0
