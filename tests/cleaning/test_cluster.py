"""On a real Dask cluster of separate processes, on loopback and without a dashboard."""

import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import psutil

from ezmsg_pli.cleaning import cluster
from tests.cleaning.support import NOTCH, clean, humming, tree
from tests.support import wait_until


def test_a_worker_killed_in_the_middle_of_a_file(here):
    for seed in range(4):
        humming(here / f"data/{seed}/a.vhdr", 8, seed=seed)
    stuck = here / "stuck"

    def stick_once():
        """The first worker to write a file stays there, so that the kill can't miss."""
        fsync = os.fsync

        def wait(descriptor):
            try:
                with stuck.open("x") as file:
                    file.write(str(os.getpid()))
            except FileExistsError:
                return fsync(descriptor)
            return time.sleep(200)

        os.fsync = wait

    def kill():
        wait_until(lambda: stuck.exists() and stuck.read_text())
        assert list(here.glob("out/*/.partial*"))
        psutil.Process(int(stuck.read_text())).kill()

    local = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address=None,
        local_directory=str(here / "dask"),
    )
    with local, distributed.Client(local) as client, ThreadPoolExecutor(1) as thread:
        client.run(stick_once)
        killed = thread.submit(kill)
        done = clean("data", "-o", "out", "--scheduler", local.scheduler_address, *NOTCH)
        killed.result()
    assert done.code == 0 and "Cleaned 4 recordings" in done.text, done.text
    clean("data", "-o", "expected", *NOTCH)
    assert tree(here / "out") == tree(here / "expected")


def test_no_scheduler_at_the_address(here, monkeypatch):
    humming(here / "data/a.edf", 2)
    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.socket() as ours:  # bound, so that no one else is there, but not listening
        ours.bind(("127.0.0.1", 0))
        done = clean("data", "-o", "out", "--scheduler", "tcp://{}:{}".format(*ours.getsockname()))
    assert done.code == 2 and "No Dask scheduler answers" in done.text
