"""Times `ezmsg-pli report` on a recording, with and without the compiled loops cached.

python benchmarks/report_speed.py 100.hea
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def main(recording: str) -> None:
    print("| run | seconds | CPU seconds | page |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        command = [
            sys.executable,
            "-m",
            "ezmsg_pli",
            "report",
            recording,
            "-o",
            page,
            "--overwrite",
        ]
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
        for name in ("the first after installing, which compiles", "any later one"):
            began, before = time.perf_counter(), os.times()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
            wall, after = time.perf_counter() - began, os.times()
            cpu = sum(after[2:4]) - sum(before[2:4])
            print(f"| {name} | {wall:.1f} | {cpu:.1f} | {page.stat().st_size / 1e6:.2f} MB |")


if __name__ == "__main__":
    main(*sys.argv[1:])
