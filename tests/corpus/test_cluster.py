"""A real scheduler and two worker processes, which listen on 127.0.0.1 alone."""

import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from distributed import Client, LocalCluster

from ava_torch.corpus import analyze_corpus, workers


class Cluster(NamedTuple):
    address: str
    workers: list


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        command += ["--no-nanny", "--nthreads", "1", "--local-directory", str(folder)]
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        processes = [subprocess.Popen(command, cwd=folder, env=environment) for _ in range(2)]
        try:
            with Client(address) as client:
                client.wait_for_workers(2, timeout=600)
            yield Cluster(address, processes)
        finally:
            for process in processes:
                process.kill()
                process.wait()


@pytest.fixture
def corpus(here, record):
    for number in range(12):
        record(f"in/{number % 2}/{number // 2}.wav", rate_hz=5 + number / 5)
    Path("in/empty.wav").touch()
    analyze_corpus("in", "local", workers=1)
    return "in"


def test_a_cluster_gives_the_local_results(corpus, cluster, analyze, assert_same_results, capsys):
    assert analyze(corpus, "--scheduler", cluster.address) == 1
    assert "empty.wav: is empty" in capsys.readouterr().err
    assert_same_results("local", "ava-results")
    assert {o.status for o in analyze_corpus(corpus, workers=1)} == {"skipped", "failed"}


def test_so_it_does_when_a_worker_is_killed_midway(corpus, cluster, assert_same_results, rows):
    def kill(progress):
        if progress[:2] == ("analysing", 3):
            cluster.workers[0].kill()

    outcomes = analyze_corpus(corpus, scheduler=cluster.address, batch_size=1, progress=kill)
    assert cluster.workers[0].wait(10) != 0
    assert [outcome.name for outcome in outcomes if outcome.status == "failed"] == ["empty.wav"]
    assert_same_results("local", "ava-results")
    assert len(rows("ava-results/vibratos.csv")) == len(rows("local/vibratos.csv")) == 12


def test_a_scheduler_that_does_not_answer_is_an_error(here, record, analyze, monkeypatch, capsys):
    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as ours:  # Bound but not listening, so it refuses.
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert analyze(record("a.wav"), "--scheduler", address) == 1
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_a_local_run_needs_no_dask(here, record, analyze, monkeypatch, capsys):
    for module in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    assert analyze(record("a.wav")) == 0
    assert analyze("a.wav", "--scheduler", "unused") == 1
    assert "'cluster' extra" in capsys.readouterr().err
