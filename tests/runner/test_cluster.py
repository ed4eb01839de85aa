import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from genomes import contents, lines, mixed, write

import grg_tskit as gt

pytestmark = pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")


@pytest.fixture
def pool():
    with ThreadPoolExecutor(1) as pool:
        yield pool


@pytest.mark.parametrize("name", ["a.vcf.gz", "a.bcf", "a.vcz"])
def test_workers_give_the_bytes_of_a_local_run(tmp_path, pool, name):
    path = write(tmp_path / name, mixed())
    gt.polarize(path, path, folder=tmp_path / "here", validate=True)
    gt.polarize(path, path, folder=tmp_path / "there", validate=True, executor=pool)
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


@pytest.mark.subprocess
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    class Dies(WorkerPlugin):
        def transition(self, key, start, finish, **more):
            self.count = getattr(self, "count", 0) + (finish == "executing")
            if self.count == 4 and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    mark = tmp_path / "died"
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        with Client(cluster, set_as_default=False) as client:
            client.register_plugin(Dies())
        for name in ("a.vcf.gz", "a.bcf"):
            path = write(tmp_path / name, lines("1") + lines("Y", ["{}"]))
            for out, address in (("here", None), ("there", cluster.scheduler_address)):
                gt.polarize(path, path, folder=tmp_path / out, force=True, scheduler=address)
            assert contents(tmp_path / "there") == contents(tmp_path / "here")
    assert mark.exists()


@pytest.mark.parametrize(("name", "ending"), [("a.vcf.gz", "tbi"), ("a.bcf", "csi")])
def test_an_index_that_is_stale_or_lacking(tmp_path, pool, name, ending):
    path, index = write(tmp_path / name, lines("1")), Path(tmp_path, f"{name}.{ending}")
    old = index.read_bytes()
    write(path, lines("1") + lines("2"))
    index.write_bytes(old)
    with pytest.raises(gt.GRGError, match="index"):
        gt.convert(path, folder=tmp_path / "out", executor=pool)
    os.utime(index, (0, 0))
    with pytest.raises(gt.GRGError, match="no current index"):
        gt.convert(path, folder=tmp_path / "out", executor=pool)
    index.unlink()
    with pytest.raises(gt.GRGError, match="no current index"):
        gt.convert(path, folder=tmp_path / "out", executor=pool)


def test_a_file_that_the_workers_cannot_see(tmp_path):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, work, sizes, *rest):
            return super().submit(work, {f"{path}.absent": 1 for path in sizes}, *rest)

    path = write(tmp_path / "a.vcf.gz", lines("1"))
    with Elsewhere(1) as pool, pytest.raises(gt.GRGError, match="workers cannot see"):
        gt.convert(path, folder=tmp_path / "out", executor=pool)


def test_small_contigs_share_a_task_and_an_error_names_its_own(tmp_path):
    class Counting(ThreadPoolExecutor):
        def submit(self, *call):
            tasks.append(call)
            return super().submit(*call)

    body, tasks = [x for n in range(130) for x in lines(f"s{n}", positions=[1, 2])], []
    path = write(tmp_path / "a.vcf.gz", body)
    gt.convert(path, folder=tmp_path / "here")
    with Counting(1) as pool:
        gt.convert(path, folder=tmp_path / "there", executor=pool)
        assert len(tasks) == 6 and contents(tmp_path / "there") == contents(tmp_path / "here")
        body[141] = body[141].replace("0|1", "0|7")
        with pytest.raises(gt.InputError, match="contig 's70'"):
            gt.convert(write(path, body), folder=tmp_path / "bad", executor=pool)
