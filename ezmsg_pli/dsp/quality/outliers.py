"""Which channels have far more hum than the rest: the mark of a loose electrode."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Kind = tuple[str, str]
"""A channel's unit and type, each empty if unknown. Only channels of one kind are compared."""

OUTLIER_RATIO = 5.0
"""Amplitude over the typical channel's. Sound electrodes differ by up to some three times."""
OUTLIER_HEIGHT_DB = 22.0
"""A line lower than this is no sign of a fault, however little the other channels have."""
OUTLIER_LEAD_DB = 6.0
"""Height over the typical channel's. A channel in other units is larger, but no higher."""


def hum_outliers(
    amplitude: NDArray[np.float64], height_db: NDArray[np.float64], unit_known: bool = False
) -> NDArray[np.bool_]:
    """For each channel, whether its line is far above the others'. Both inputs are by channel.

    Only a minority can stand out: hum on half of the channels comes from the montage or the
    reference. Channels without data (amplitude and height 0) don't count.

    >>> hum_outliers(np.array([4.0, 5, 60, 6]), np.array([20.0, 21, 40, 22]))
    array([False, False,  True, False])
    """
    seen = np.isfinite(amplitude) & np.isfinite(height_db) & ((amplitude > 0) | (height_db != 0))
    count = int(seen.sum())
    if count < 2:
        return np.zeros(len(amplitude), bool)
    typical = count // 2 if count > 2 else 0
    larger = amplitude > OUTLIER_RATIO * np.sort(amplitude[seen])[typical]
    least_db = OUTLIER_HEIGHT_DB
    if not unit_known:  # else no lead is asked for: a loose electrode's background rises too
        least_db = max(least_db, np.sort(height_db[seen])[typical] + OUTLIER_LEAD_DB)
    outliers: NDArray[np.bool_] = seen & larger & (height_db > least_db)
    return outliers
