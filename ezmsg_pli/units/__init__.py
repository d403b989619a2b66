"""The techniques as ezmsg units: settings, transformer and unit for each."""

import os as _os

# Importing ezmsg-baseproc opens a profiling log under the home folder, and raises if that is
# read-only. The log is only written at the DEBUG level.
if _os.environ.get("EZMSG_LOGLEVEL", "").upper() != "DEBUG":
    _os.environ.setdefault("EZMSG_PROFILE", _os.devnull)
