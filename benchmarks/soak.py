"""Runs the live path through one fault after another, and accounts for every sample.

    python benchmarks/soak.py                 # two rounds of faults, under 3 minutes
    python benchmarks/soak.py --minutes 30

One path is amplifier → `ezmsg-pli live --record` → listener; it ends with kill -9. The other is
simulated board → `ezmsg-pli run` → listener; it ends with SIGTERM. Each fault waits for the
samples of the one before, so a busy machine only makes the rounds longer. Exits with 1 if
anything is amiss, and then keeps the recording and the logs.
"""

import argparse
import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soak_ends
from lsl_bench import COMMAND, memory_mb, pylsl, running, unique
from soak_accounts import Outcome, accounts
from soak_ends import FAULT_S, FS, JUMP_S, Listener

from ezmsg_pli.io.ads1298.simulator import SimulatedBoard

CHANNELS = (32, 24)
REST_S = 6.0
"""Signal between one fault and the next: longer than a graph waits between two warnings."""
PATIENCE_S = 180.0
ENDS = [sys.executable, soak_ends.__file__]
BOARD_GRAPH = """
[nodes]
board = {{ type = "ads1298", port = {port} }}
hum = {{ type = "{method}" }}
gate = {{ type = "quality_gate" }}
out = {{ type = "lsl_out", name = "{name}" }}
"""


class Soak:
    def __init__(self, stack, folder, method):
        self.stack, self.folder, self.name = stack, folder, unique("soak")
        self.outcome = Outcome(folder)
        self.heard, self.board_heard = Listener(f"{self.name}-clean"), Listener(f"{self.name}-ecg")
        self.board = stack.enter_context(SimulatedBoard())
        graph = folder / "board.toml"
        port, name = json.dumps(self.board.port), f"{self.name}-ecg"
        graph.write_text(BOARD_GRAPH.format(port=port, method=method, name=name))
        live = ["live", self.name, "--method", method, "--record", self.outcome.recording]
        self.graphs = self.live, self.board_graph = self.start(*live), self.start("run", graph)
        self.wait_until(lambda: b"Waiting" in (folder / "live.log").read_bytes())
        self.began = self.origin = pylsl.local_clock()
        self.channels, self.idle = CHANNELS[0], None
        self.start_amplifier()

    def start(self, command, *args):
        log = self.stack.enter_context((self.folder / f"{command}.log").open("wb"))
        return self.stack.enter_context(running([*COMMAND, command, *args, "--quiet"], stderr=log))

    def start_amplifier(self):
        self.outcome.ledgers.append(self.folder / f"ledger-{len(self.outcome.ledgers)}")
        args = self.name, self.channels, self.began, self.origin, self.outcome.ledgers[-1]
        command = [*ENDS, "amplifier", *args]
        self.amplifier = self.stack.enter_context(running(command, stdin=subprocess.PIPE))

    def rest(self, seconds=REST_S):
        """Wait until both paths have delivered: so much signal, and a second of the board's."""
        goal, board_goal = self.heard.count + seconds * FS, self.board_heard.count + 500
        self.wait_until(lambda: self.heard.count >= goal and self.board_heard.count >= board_goal)

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            ended = any(graph.poll() is not None for graph in self.graphs)
            if ended or time.monotonic() > deadline:
                raise SystemExit(f"The samples have stopped coming. The logs are in {self.folder}.")
            time.sleep(0.1)

    def tell(self, order):
        self.amplifier.stdin.write(f"{order}\n".encode())
        self.amplifier.stdin.flush()
        self.origin -= JUMP_S * (order == "jump")

    def restart(self):
        self.amplifier.kill()
        self.amplifier.wait()
        self.start_amplifier()

    def change_channels(self):
        self.channels = sum(CHANNELS) - self.channels
        self.restart()

    def stop_reading(self):
        """The consumer stays frozen, with its connection open, until the next round."""
        if self.idle is not None:
            self.idle.kill()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.idle = self.stack.enter_context(
            running([*ENDS, "idle", f"{self.name}-clean"], **pipes)
        )
        assert self.idle.stdout.readline()
        self.idle.suspend()

    def freeze(self):
        self.live.suspend()
        time.sleep(FAULT_S)
        self.live.resume()

    def unplug(self):
        self.board.unplug()
        self.outcome.conversions.append(self.board.chip.conversions)
        time.sleep(FAULT_S)
        self.board.plug_in()

    def one_round(self):
        faults = {
            "changed channel count": self.change_channels,
            "consumer stops reading": self.stop_reading,
            "stall": lambda: self.tell("stall"),
            "bursts": lambda: self.tell("bursts"),
            "dropout": lambda: self.tell("dropout"),
            "timestamps jump back": lambda: self.tell("jump"),
            "NaNs": lambda: self.tell("nans"),
            "railed channel": lambda: self.tell("rail"),
            "sender killed": self.restart,
            "graph frozen": self.freeze,
            "board unplugged": self.unplug,
        }
        for fault, cause in faults.items():
            cause()
            self.rest()
            self.outcome.faults.append((fault, self.heard.count))
        self.outcome.memory.append([memory_mb(graph) for graph in self.graphs])
        live_mb, board_mb = self.outcome.memory[-1]
        print(f"{self.minutes:.1f} min: {live_mb:.1f} and {board_mb:.1f} MB", file=sys.stderr)

    @property
    def minutes(self):
        return (pylsl.local_clock() - self.began) / 60

    def end(self):
        self.live.kill()
        self.amplifier.kill()
        self.board_graph.terminate()
        outcome = self.outcome
        outcome.minutes, outcome.board_exit = self.minutes, self.board_graph.wait(PATIENCE_S)
        outcome.conversions.append(self.board.chip.conversions)
        outcome.heard, outcome.board_heard = self.heard.everything(), self.board_heard.everything()
        return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=0, help="at least two rounds in any case")
    parser.add_argument("--method", default="auto")
    args, folder = parser.parse_args(), Path(tempfile.mkdtemp(prefix="soak-"))
    with contextlib.ExitStack() as stack:
        soak = Soak(stack, folder, args.method)
        soak.rest()
        while len(soak.outcome.memory) < 2 or soak.minutes < args.minutes:
            soak.one_round()
        outcome = soak.end()
    rows = list(accounts(outcome))
    rounds, faults = len(outcome.memory), len(outcome.faults)
    print(f"\n{outcome.minutes:.1f} minutes, {faults} faults in {rounds} rounds\n")
    print("| what | result |\n|---|---|")
    for what, result, good in rows:
        print(f"| {what} | {result}{'' if good else ' **(failed)**'} |")
    if not all(good for *_, good in rows):
        raise SystemExit(f"\nThe recording and the logs are in {folder}.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
