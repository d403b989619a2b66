"""The evidence that each decision needs, as −ln p. It all follows from one false-alarm rate."""

from __future__ import annotations

import math

FALSE_ALARMS_PER_YEAR = 1.0
"""Of continuous recording without hum, in Gaussian noise of any colour."""
TESTS_PER_S = 10.0
"""Two supplies, over four spans and in a periodogram, once a second."""
SURE = math.log(TESTS_PER_S * 365 * 86_400 / FALSE_ALARMS_PER_YEAR)
"""Confirms a supply."""
FIRST_S = 0.4
"""The first decision waits for longer than a burst lasts."""
FIRST_FALSE_ALARM = 1e-5
"""The chance of one in that decision. It falls as 1/time², so that its sum is finite."""
LIKELY = SURE - math.log(30_000)
"""Confirms a harmonic, which a confirmed supply makes that much more likely."""
HELD = 4.0
"""Keeps a line confirmed. Noise gives it once in 50 times."""


def needed_after(seconds: float) -> float:
    """What confirms a supply in a young stream, which has had fewer chances of a false alarm."""
    return min(2 * math.log(max(seconds / FIRST_S, 1)) - math.log(FIRST_FALSE_ALARM), SURE)
