import csv
import json
import signal
import statistics
import subprocess
import sys
import time

import pytest
from scipy import stats

import mmimo
from helpers import command

GRID = (
    "--snr-db 0 10 --pilots 4 --users 8 --antennas 8 --estimator lmmse auto --frames 150 --runs 12"
)


def sweep(folder, *more):
    words = [sys.executable, "-m", "mmimo", "sweep", "-o", str(folder), *GRID.split(), *more]
    return subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def table(folder, process):
    errors = process.communicate(timeout=100)[1]
    assert process.returncode == 0, errors
    return (folder / "sweep.csv").read_text(), errors


def wait_for_runs(folder, count):
    journal, deadline = folder / "sweep.jsonl", time.monotonic() + 60
    while not (journal.exists() and journal.read_text().count("\n") > count):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    text = table(folder, sweep(folder, "--workers", "1"))[0]
    assert (folder / "sweep.png").stat().st_size
    return text


def test_the_intervals_hold_the_theory(local):
    rows = [row for row in csv.DictReader(local.splitlines()) if row["estimator"] == "lmmse"]
    assert len(rows) == 2
    for row in rows:
        theory = mmimo.design_pilots(mmimo.PAPER_GAINS[:8], 4, 10 ** (-float(row["snr_db"]) / 10))
        low, high = float(row["wsmse_low"]), float(row["wsmse_high"])
        assert 2 * low - high < theory.wsmse < 2 * high - low < theory.wsmse + 0.03


def test_it_resumes_after_ctrl_c_with_other_workers(local, tmp_path):
    first = sweep(tmp_path, "--workers", "1")
    wait_for_runs(tmp_path, 5)
    first.send_signal(signal.SIGINT)
    first.communicate(timeout=60)
    assert first.returncode == 130
    text, errors = table(tmp_path, sweep(tmp_path, "--workers", "3"))
    assert text == local and "done already" in errors


def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(local, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 0}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        words = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        words += ["--no-nanny", "--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        workers = [subprocess.Popen(words, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=60)
            process = sweep(tmp_path, "--scheduler", cluster.scheduler_address)
            wait_for_runs(tmp_path, 5)
            workers[0].kill()
            assert (tmp_path / "sweep.jsonl").read_text().count("\n") < 48
            assert table(tmp_path, process)[0] == local
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_point_that_cannot_work_is_named(tmp_path):
    result = command("sweep", "-o", tmp_path, "--estimator", "evd", "--antennas", 4, "--workers", 1)
    assert result.returncode == 2 and "antennas 4" in result.stderr


def test_the_interval_is_students_over_the_journals_runs(tmp_path):
    grid = "--pilots 2 --users 3 --antennas 4 --frames 20 --runs 3 --workers 1"
    assert command("sweep", "-o", tmp_path, *grid.split()).returncode == 0
    lines = (tmp_path / "sweep.jsonl").read_text().splitlines()[1:]
    runs = [json.loads(line)["wsmse"] for line in lines]
    (row,) = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    expected = stats.t.interval(0.95, 2, statistics.mean(runs), stats.sem(runs))
    assert (float(row["wsmse_low"]), float(row["wsmse_high"])) == pytest.approx(expected)
