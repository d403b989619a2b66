import os
from pathlib import Path

from hypothesis import settings

# Without a readable file here, liblsl falls back to searching the whole network.
LSL_CONFIG = Path(__file__).with_name("lsl-loopback.cfg").resolve()
assert LSL_CONFIG.is_file()
os.environ["LSLAPICFG"] = str(LSL_CONFIG)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
