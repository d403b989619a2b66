"""Takes mains hum out of biosignals, live or from files.

>>> import numpy as np, ezmsg_pli as pli
>>> x = np.sin(2 * np.pi * 50 * np.arange(10_000) / 1000)
>>> bool(pli.clean(x, 1000).std() < 0.01)
True
"""

from typing import TYPE_CHECKING, Any

from . import catalog

__version__ = "0.1.0"

# Names load on first use, so that `--help` is quick and file work needs no liblsl.
_HOMES = {
    "InputError": "ezmsg_pli.errors",
    "PliError": "ezmsg_pli.errors",
    "Mains": "ezmsg_pli.dsp.records",
    "Quality": "ezmsg_pli.dsp.records",
    "clean": "ezmsg_pli.units.arrays",
    "detect": "ezmsg_pli.units.detector",
    "clean_raw": "ezmsg_pli.io.mne_raw",
    "report": "ezmsg_pli.views.report",
    "Graph": "ezmsg_pli.graph.graph",
    "run_units": "ezmsg_pli.graph.runner",
}
for _type, _reference in catalog.NODES.items():
    _module, _unit = _reference.split(":")
    _HOMES[_unit] = _HOMES[f"{_unit}Settings"] = _module
    if _module.startswith("ezmsg_pli.units."):
        _HOMES[f"{_unit}Transformer"] = _module

__all__ = list(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ezmsg_pli' has no attribute '{name}'")
        globals()[name] = catalog.load(f"{_HOMES[name]}:{name}")
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
