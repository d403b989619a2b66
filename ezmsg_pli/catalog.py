"""The node table: every built-in node type and where its unit lives. Importing it is free."""

from __future__ import annotations

import importlib
from typing import Any

TECHNIQUES = {
    "auto": "ezmsg_pli.units.auto:AutoCanceller",
    "detector": "ezmsg_pli.units.detector:SpectralDetector",
    "notch": "ezmsg_pli.units.notch:BiquadNotch",
    "comb": "ezmsg_pli.units.comb:HighQComb",
    "adaptive": "ezmsg_pli.units.adaptive:AdaptiveCanceller",
    "fft_subtractor": "ezmsg_pli.units.fft_subtractor:FFTSubtractor",
    "bandpass": "ezmsg_pli.units.bandpass:Bandpass",
    "quality_gate": "ezmsg_pli.units.quality_gate:QualityGate",
}
FILTERS = tuple(name for name in TECHNIQUES if name not in ("detector", "quality_gate"))
"""The techniques whose job is to change the signal."""

NODES = {
    "lsl_in": "ezmsg_pli.io.lsl.inlet:LslIn",
    "ads1298": "ezmsg_pli.io.ads1298.unit:Ads1298",
    "file_in": "ezmsg_pli.io.file_in:FileIn",
    "synthetic": "ezmsg_pli.io.synthetic:Synthetic",
    **TECHNIQUES,
    "limb_leads": "ezmsg_pli.units.limb_leads:LimbLeads",
    "lsl_out": "ezmsg_pli.io.lsl.outlet:LslOut",
    "file_out": "ezmsg_pli.io.file_out:FileOut",
    "monitor": "ezmsg_pli.views.monitor.unit:Monitor",
}


def load(reference: str) -> Any:
    """The object that ``package.module:Name`` stands for."""
    module, _, name = reference.partition(":")
    return getattr(importlib.import_module(module), name)
