"""Compares what the soak sent with what came out. Each row is (what, result, whether it holds)."""

import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyxdf
from lsl_bench import hum_left_db
from soak_ends import CHUNK, FS, LEDGER, RAILED_COLUMN, digest

NUMBER, STAMP, SIGNAL, NOT_FINITE = range(4)
BOARD_FS = 500
UNDER_WAY_S = 1.0
"""The most that may die with a process or a cable, without having been handed over."""
GROWTH_MB = 10.0
"""In the second half. In the first, the allocator is still settling after each reconnection."""
HUM_LEFT_DB = -25.0


@dataclass
class Outcome:
    folder: Path
    minutes: float = 0.0
    ledgers: list = field(default_factory=list)
    """A file for each life of the amplifier."""
    faults: list = field(default_factory=list)
    """Each fault, and how many samples had come out when the rest after it ended."""
    memory: list = field(default_factory=list)
    """MB of both graphs after each round."""
    conversions: list = field(default_factory=list)
    """Samples that the board took in each of its lives."""
    heard: np.ndarray | None = None
    board_heard: np.ndarray | None = None
    board_exit: int | None = None

    @property
    def recording(self):
        return self.folder / "soak.xdf"


def accounts(outcome):
    yield from _samples(outcome)
    yield from _hum(outcome)
    yield from _recording(outcome)
    yield from _board(outcome)
    yield from _memory(outcome)


def _memory(outcome):
    rounds = np.array(outcome.memory)
    marks = rounds[[0, (len(rounds) - 1) // 2, -1]].T
    for graph, mb in zip(("`live`", "the board's graph"), marks, strict=True):
        result = "{:.0f} MB after the first round, {:.0f} halfway, {:.0f} after the last"
        yield f"memory of {graph}", result.format(*mb), mb[2] - mb[1] < GROWTH_MB


def _samples(outcome):
    heard, lives = outcome.heard, [_sent(ledger) for ledger in outcome.ledgers]
    early = under_way = lost = 0
    for life in lives:
        came = np.isin(life["first"], heard[:, NUMBER])
        unheard = ~came & ~life["heard"] & (np.cumsum(came) == 0)
        tail = np.cumsum(came[::-1])[::-1] == 0
        tail[: -round(UNDER_WAY_S * FS)] = False
        early, under_way = early + unheard.sum(), under_way + (tail & ~unheard).sum()
        lost += (~came & ~unheard & ~tail).sum()
    sent = np.concatenate(lives)
    yield "samples sent", f"{len(sent):,}", True
    yield "came out, once and in order", f"{len(heard):,}", np.diff(heard[:, NUMBER]).min() > 0
    yield "sent by a new sender before `live` had found it", f"{early:,}", True
    yield "under way when a process was killed", f"{under_way:,}", True
    yield "unaccounted for", lost, lost == 0 and len(sent) == len(heard) + early + under_way

    gaps = round(heard[-1, NUMBER] - heard[0, NUMBER]) + 1 - len(heard)
    told = re.findall(r"lost so far: (\d+)", (outcome.folder / "live.log").read_text("latin-1"))
    counted = int(told[-1]) if told else 0
    yield (
        "missing in gaps: in truth, and as `live` counted",
        f"{gaps:,}, {counted:,}",
        gaps == counted,
    )
    source = sent[np.searchsorted(sent["first"], heard[:, NUMBER])]
    error_ms = 1e3 * abs(heard[:, STAMP] - source["stamp"]).max()
    yield "largest timestamp error", f"{error_ms:.3f} ms", error_ms < 0.2
    strays = (heard[:, NOT_FINITE] != source["nans"]).sum()
    yield "samples with a NaN gained or lost", strays, strays == 0


def _sent(ledger):
    """An entry for each sample."""
    samples = np.repeat(np.fromfile(ledger, LEDGER), CHUNK)
    within = np.arange(len(samples)) % CHUNK
    samples["first"] += within
    samples["stamp"] += within / FS
    return samples


def _hum(outcome):
    left = [
        (hum_left_db(outcome.heard[end - FS : end, SIGNAL], FS), fault)
        for fault, end in outcome.faults
    ]
    yield (
        "most hum left, 6 s after a fault",
        "{:.0f} dB ({})".format(*max(left)),
        max(left)[0] < HUM_LEFT_DB,
    )


def _recording(outcome):
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)  # the file has no footer, of course
    streams, _ = pyxdf.load_xdf(
        outcome.recording, synchronize_clocks=False, dejitter_timestamps=False
    )
    signals = [s for s in streams if s["info"]["type"] != ["Markers"]]
    kept = np.concatenate([digest(s["time_series"], s["time_stamps"]) for s in signals])
    kept, heard = kept[np.argsort(kept[:, NUMBER])], outcome.heard
    both, short_s = min(len(kept), len(heard)), max(0, len(heard) - len(kept)) / FS
    same = np.allclose(kept[:both], heard[:both], rtol=0, atol=1e-9)
    result = (
        f"{'the same as' if same else 'differs from'} the stream, less its last {short_s:.2f} s"
    )
    yield "recording after `kill -9`", result, same and short_s <= 1

    texts = [
        row[0] for s in streams if s["info"]["type"] == ["Markers"] for row in s["time_series"]
    ]
    railed = sum(fault == "railed channel" for fault, _ in outcome.faults)
    verdicts = [
        bool(re.search("flat|clipped", t)) for t in texts if t.startswith(f"E{RAILED_COLUMN}:")
    ]
    flagged = (np.diff([0, *verdicts]) > 0).sum()
    yield "railed channels that the gate marked", f"{flagged} of {railed}", flagged == railed


def _board(outcome):
    stamps, taken = outcome.board_heard[:, STAMP], np.array(outcome.conversions)
    breaks = np.flatnonzero(abs(np.diff(stamps) * BOARD_FS - 1) > 0.5) + 1
    runs = np.diff([0, *breaks, len(stamps)])
    result = f"{len(breaks)} for {len(taken) - 1} unpluggings"
    yield "gaps in the board's stream", result, len(runs) == len(taken)
    under_way = taken - runs if len(runs) == len(taken) else taken
    result = f"{taken.sum():,}, {len(stamps):,}, {taken.sum() - len(stamps):,}"
    whole = 0 <= under_way.min() <= under_way.max() <= UNDER_WAY_S * BOARD_FS
    yield "board's samples: taken, came out, in the cable at its end", result, whole
    yield (
        "exit code of the board's graph after SIGTERM",
        outcome.board_exit,
        outcome.board_exit == 0,
    )
