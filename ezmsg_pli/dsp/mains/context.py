"""Reasons why a line is not hum, however clear it is.

A flicker response, a stimulator and a regular pulse each make a series of lines at the multiples
of their own fundamental. Hum has no neighbours between its harmonics. Its lines drift with the
grid, each by its order times the fundamental's drift, while a display or a stimulator keeps its own
clock.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..compiled import TINY
from ..filter import Indices, Reals
from .aliasing import BODY_BAND_HZ, FOLDED_HARMONICS, PULSE_BAND_HZ, fold
from .demodulate import Periodogram
from .evidence import ROUGHNESS, Tone

MEMBER_SHARE = 0.25
"""A line is no taller than its series if a member beside it has this share of its power."""
OUTGROWN = 10.0
"""A channel in which the line has this many times the power of those members has hum as well."""
NEIGHBOURS = np.array([-1, 1, -2, 2, -3, 3])
"""The members that are looked at, beside the first two. A square wave has only every second."""
SLOWEST_SERIES_HZ = 0.7
"""A slow pulse."""
MOST_ORDER, LOW_ORDER = 400, 12
"""Places of a line in a series. The many high ones need more members, or chance would fill them."""
CHANCE_RATIO = 3.5
"""Noise in one periodogram exceeds its mean by this many times in one bin of a hundred."""
KEPT_HZ = 0.3
"""A line this close to a frequency that is kept can't be removed without it."""
CRYSTAL_ERROR = 1e-4
"""Two crystal clocks agree this well. The grid is seldom as close to its nominal frequency."""
LEAST_DRIFT_HZ = 0.02
"""A display's clock moves a response among the body's rhythms by up to this much."""
SURE = 4.0
"""Standard errors by which two frequencies differ for certain."""


def series_base(
    periodogram: Periodogram,
    channels: Indices,
    hz: float,
    hum_hz: Reals,
    is_known: bool,
    resolves_members: bool,
) -> float | None:
    """The fundamental of a series that would make the line at `hz` as tall as it is.

    `channels` show the line best. Lines of hum, at `hum_hz`, are no members. Where the window is
    too short to tell members from noise, whatever is tall enough counts as one. Beside
    hum that `is_known`, members must be clearer, and close ones are more likely its own sidebands.
    """
    step_hz, top_hz = periodogram.step_hz, periodogram.rate / 2
    main_lobe_hz = 2.5 * step_hz
    slowest_hz = max(PULSE_BAND_HZ if is_known else SLOWEST_SERIES_HZ, main_lobe_hz)
    orders = np.arange(2, min(int(hz / slowest_hz), MOST_ORDER) + 1)[:, None]
    if not len(orders):
        return None
    members = np.hstack([orders + NEIGHBOURS, np.where(orders > [4, 5], [1, 2], 0)])
    members_hz = members * hz / orders
    valid = (members > 0) & (members_hz < top_hz)
    valid &= np.abs(members_hz[..., None] - hum_hz).min(axis=2, initial=np.inf) > 2 * step_hz

    def squared_amplitude(at_hz: Reals) -> Reals:
        gain = np.sin(np.pi * at_hz / periodogram.rate) ** 2 + TINY**0.25  # of the first difference
        return np.asarray(periodogram.power[channels][:, periodogram.bin_of(at_hz)] / gain)

    line = squared_amplitude(np.array([hz]))[:, :, None] + TINY
    shares = squared_amplitude(members_hz) / line * valid
    seen = valid
    if resolves_members:
        bins = periodogram.bin_of(members_hz)
        ratio = periodogram.power[channels][:, bins] / periodogram.floor[channels][:, bins]
        count = max(float(periodogram.count[channels].min()), 1.0)
        seen = valid & (
            ratio.mean(axis=0) > ROUGHNESS + CHANCE_RATIO * (1 + 2 * is_known) / count**0.5
        )
    near = (shares * seen)[..., :4].max(axis=2)
    needed = np.where(orders[:, 0] > LOW_ORDER, 4, 2)
    needed[0] -= seen[0, 0]  # a second harmonic may have nothing but its fundamental
    found = seen.sum(axis=1)
    fits = (found >= needed) & (near.mean(axis=0) > MEMBER_SHARE)
    fits &= shares[..., :4].max(axis=2).min(axis=0) > 1 / OUTGROWN
    return hz / int(orders[np.argmax(found * fits), 0]) if fits.any() else None


def showing(periodogram: Periodogram, channels: Indices, hz: Sequence[float]) -> Reals:
    """Those of some frequencies at which there may be a line."""
    return np.array(hz)[periodogram.heights(np.array(hz), channels) > ROUGHNESS + CHANCE_RATIO]


def places_of_hum(hz: float, harmonics: int, nominals_hz: Reals, fs: float) -> Reals:
    """Where the lines of a supply would be, and the first of the other supplies.

    Those that fold among the body's rhythms are left out, since a response is likelier there.
    """
    orders = np.arange(1.0, harmonics + len(NEIGHBOURS))
    folded = fold(orders[:FOLDED_HARMONICS] * hz, fs)
    others = np.outer(nominals_hz, orders[:3]).ravel()
    return np.concatenate([orders * hz, others, folded[folded > BODY_BAND_HZ]])


def distance_to_kept(hz: float, kept_hz: float, fs: float) -> float:
    """From where a line lands to the nearest harmonic of a kept frequency, folded or not."""
    landing = fold(hz, fs)
    multiples = (max(round(near / kept_hz), 1) * kept_hz for near in (landing, hz))
    return min(abs(landing - fold(multiple, fs)) for multiple in multiples)


def kept_at(hz: float, h: int, keep_hz: Sequence[float], fs: float) -> float | None:
    """The kept frequency that has a harmonic on harmonic `h` of `hz`, or on `hz` and so on all."""
    distances = [(distance_to_kept(h * hz, kept, fs), kept) for kept in keep_hz]
    distances += [(abs(hz - max(round(hz / kept), 1) * kept), kept) for kept in keep_hz]
    distance_hz, kept_hz = min(distances, default=(np.inf, 0.0))
    return kept_hz if distance_hz < KEPT_HZ else None


def is_on_a_crystal(frequency_hz: float, error_hz: float, nominal_hz: float) -> bool:
    """Whether a frequency may be a crystal clock's, set to the nominal one."""
    return abs(frequency_hz - nominal_hz) < CRYSTAL_ERROR * nominal_hz + SURE * error_hz


def is_out_of_step(tone: Tone, expected_error_hz: float) -> bool:
    """`tone` was measured against its harmonic's place, which is known to that error."""
    return bool(
        abs(tone.offset_hz) > SURE * np.hypot(tone.error_hz, expected_error_hz) + LEAST_DRIFT_HZ
    )


def has_drifted_in_step(tone: Tone, expected_error_hz: float, drift_hz: float) -> bool:
    """Whether a tone has left its nominal place, by the `drift_hz` that the grid asks of it."""
    moved = abs(drift_hz + tone.offset_hz) > max(SURE * tone.error_hz, LEAST_DRIFT_HZ)
    close = abs(tone.offset_hz) < min(
        2 * np.hypot(tone.error_hz, expected_error_hz), abs(drift_hz) / 2
    )
    return bool(moved and close)
