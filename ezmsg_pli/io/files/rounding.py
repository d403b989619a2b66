"""Rounds cleaned samples to a file's whole steps without putting hum back.

A recorded whole number less the hum, rounded to the nearest step, is that number less the
*rounded* hum. Hum under half a step would stay in full, and larger hum would leave harmonics.
Rounding up or down at random, in proportion, is unbiased and leaves only white noise.
"""

from __future__ import annotations

import numpy as np

from ...dsp.filter import Samples

MARGIN_STEPS = 0.01
"""A value this close to a whole step goes to it, so that an unchanged sample stays the same."""


def dither(first_row: int, shape: tuple[int, ...]) -> Samples:
    """A number between 0 and 1 for each sample. It depends only on the sample's place."""
    bits = np.random.PCG64(0)
    bits.advance(int(first_row) * shape[1])
    return np.random.Generator(bits).uniform(MARGIN_STEPS, 1 - MARGIN_STEPS, shape)


def to_steps(values: Samples, first_row: int) -> Samples:
    """Whole numbers less than one from `values` (time × channels, in steps). NaN stays NaN."""
    steps = dither(first_row, values.shape)
    steps += values
    return np.floor(steps, out=steps)
