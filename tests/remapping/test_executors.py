import multiprocessing
import os
import signal
import socket
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import pytest
from conftest import cli
from distributed import Client, LocalCluster, WorkerPlugin

import grg_tskit as gt

WINDOW = 500


@pytest.fixture(scope="module")
def expected(grg, workload):
    return gt.polarize(grg, workload.sequence, window=WINDOW, threads=1).grg


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


def test_bytes_do_not_depend_on_the_threads(grg, workload, expected):
    assert gt.polarize(grg, workload.sequence, window=WINDOW, threads=7).grg == expected


@pytest.mark.subprocess
def test_a_process_pool(grg, workload, expected):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert gt.polarize(grg, workload.sequence, window=WINDOW, executor=pool).grg == expected
        updates = [gt.Update(20_001, "A", "G", range(0, 300, 2))]
        assert gt.remap(grg, updates, executor=pool).grg == gt.remap(grg, updates).grg


class Recorder(Executor):
    """Runs each task at once, and notes its size and how many results are yet to be collected."""

    def __init__(self):
        self.edges, self.in_flight, self.most = [], 0, 0

    def submit(self, function, task):
        recorder = self

        class Collected(Future):
            def result(self, timeout=None):
                recorder.in_flight -= 1
                return super().result(timeout)

        self.edges.append(len(task.topology.children))
        self.in_flight += 1
        self.most = max(self.most, self.in_flight)
        future = Collected()
        future.set_result(function(task))
        return future


def test_workers_get_a_bounded_number_of_windows_and_no_more(grg, workload, expected):
    recorder = Recorder()
    result = gt.polarize(grg, workload.sequence, window=WINDOW, executor=recorder, threads=3)
    assert result.grg == expected
    assert len(recorder.edges) > 30
    assert recorder.most == 6
    assert max(recorder.edges) < 0.6 * grg.num_edges


@pytest.mark.subprocess
def test_a_dask_cluster(cluster, folder, grg, workload, expected):
    line = f"polarize in.grg out.grg --ancestral in.fa --window {WINDOW}"
    assert cli(f"{line} --scheduler {cluster.scheduler_address}").status == 0
    assert cli(line.replace("out.grg", "threads.grg")).status == 0
    assert (folder / "out.grg").read_bytes() == (folder / "threads.grg").read_bytes()
    with Client(cluster, set_as_default=False) as client:
        executor = client.get_executor()
        assert gt.polarize(grg, workload.sequence, window=WINDOW, executor=executor).grg == expected


@pytest.mark.subprocess
def test_a_worker_is_killed_mid_run(cluster, grg, workload, expected, tmp_path):
    class DieOnce(WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **details):
            self.started += finish == "executing"
            if self.started == 4:
                try:
                    (tmp_path / "killed").touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    with Client(cluster, set_as_default=False) as client:
        client.register_plugin(DieOnce())
    result = gt.polarize(grg, workload.sequence, window=WINDOW, scheduler=cluster.scheduler_address)
    assert (tmp_path / "killed").exists()
    assert result.grg == expected


def test_a_scheduler_that_has_gone(folder, monkeypatch):
    monkeypatch.setattr("grg_tskit.remapping.workers.CONNECT_SECONDS", 0.2)
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
    ran = cli(f"polarize in.grg out.grg --ancestral in.fa --scheduler {address}")
    assert ran.status == 2
    assert ran.err.startswith(f"error: cannot reach a Dask scheduler at {address}")
    assert not (folder / "out.grg").exists()


@pytest.mark.subprocess
@pytest.mark.parametrize(
    ("version", "cause"), [("0.0.1", "has grg-tskit 0.0.1"), (None, "cannot import")]
)
def test_a_worker_with_another_release_gets_no_work(cluster, grg, workload, version, cause):
    def pretend(version):
        __import__("grg_tskit").__version__ = version

    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        worker = list(client.nthreads())[:1]
        client.run(pretend, version, workers=worker)
        try:
            for where in (
                {"scheduler": cluster.scheduler_address},
                {"executor": client.get_executor()},
            ):
                with pytest.raises(gt.GRGError, match=f"worker at {worker[0]} {cause}"):
                    gt.polarize(grg, workload.sequence, **where)
        finally:
            client.run(pretend, gt.__version__, workers=worker)
