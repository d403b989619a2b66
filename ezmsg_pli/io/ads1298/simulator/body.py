"""The person: what each of the nine measuring electrodes of a 12-lead ECG picks up."""

from __future__ import annotations

import numpy as np

from ....dsp.filter import Samples
from ....dsp.synthetic import ECG_LEADS, Biosignal, Hum
from ....errors import InputError

ELECTRODES = ("RA", "LA", "LL", "V1", "V2", "V3", "V4", "V5", "V6")
OFFSET_UV = 2000.0
"""The most by which an electrode's own potential differs from the others'."""
LOOSE_HUM = 20.0
"""A loose electrode picks up this many times the hum: its contact has that much impedance."""
UNDRIVEN_HUM = 4.0
"""Without the right-leg drive there is this many times the hum."""
BLOCK_ROWS = 128
"""Signals are made this far ahead, as a block costs little more than one row."""

_MEASURED = [ECG_LEADS.index(lead) for lead in ("I", "II", *ELECTRODES[3:])]
_LIMBS_FROM_LEADS = np.array([(-1, 2, -1), (-1, -1, 2)]) / 3
"""RA, LA and LL from I and II, such that Wilson's terminal is at 0."""


def electrode(name: str) -> str:
    """The name as it is in `ELECTRODES`."""
    if name.upper() not in ELECTRODES:
        raise InputError(f"There is no electrode '{name}'. Use one of {', '.join(ELECTRODES)}.")
    return name.upper()


class Body:
    """The same seed gives the same potentials after every `start`."""

    def __init__(self, mains_hz: float = 50.0, hum_uv: float = 200.0, seed: int = 0) -> None:
        self._mains_hz, self._hum_uv, self._seed = mains_hz, hum_uv, seed
        self._offsets = np.random.default_rng(seed).uniform(-1, 1, len(ELECTRODES)) * OFFSET_UV / 2
        self.loose: set[str] = set()
        self.detached: set[str] = set()
        self.start(500.0)
        self.next(1)  # compiles now, so that the first frames aren't late

    def start(self, fs: float) -> None:
        self._ecg = Biosignal("ecg", fs, len(ECG_LEADS), self._seed)
        self._hum = Hum(fs, len(_MEASURED), self._mains_hz, self._hum_uv, self._seed)
        self._ahead = np.zeros((0, 2, len(_MEASURED)))  # time × (ECG, hum) × leads

    def next(self, count: int, driven: bool = True) -> Samples:
        """Time × `ELECTRODES`, in microvolts."""
        if count > len(self._ahead):
            more = count + BLOCK_ROWS
            block = np.stack([self._ecg.next(more)[:, _MEASURED], self._hum.next(more)], axis=1)
            self._ahead = np.concatenate([self._ahead, block])
        rows, self._ahead = self._ahead[:count], self._ahead[count:]
        hum = rows[:, 1] * (1.0 if driven else UNDRIVEN_HUM)
        leads = rows[:, 0] + hum
        potentials = np.hstack([leads[:, :2] @ _LIMBS_FROM_LEADS, leads[:, 2:]]) + self._offsets
        for position in map(ELECTRODES.index, self.loose):
            potentials[:, position] += (LOOSE_HUM - 1) * hum[:, max(0, position - 1)]
        return potentials
