import signal
import subprocess
import sys

import pytest
from genomes import contents, lines, write

import grg_tskit as gt

pytestmark = pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")
BODY = lines("1", positions=[4]) + lines("2") + lines("3", positions=range(1, 400))
#: One process loads the package, and forks a run for each way of breaking it.
BREAK = """
import os, resource, signal, sys
import grg_tskit as gt

path, folder, limit = sys.argv[1:]
gt.polarize_genome(path, f"{folder}/warm", outgroup=["s1"], threads=1)
for step in range(11):
    if not (child := os.fork()):
        left = [step]

        def fsync(number):
            left[0] -= 1
            if left[0] < 0:
                os.kill(os.getpid(), signal.SIGKILL)

        if step < 10:
            os.fsync = fsync
        else:
            resource.setrlimit(resource.RLIMIT_FSIZE, (int(limit), int(limit)))
        try:
            gt.polarize_genome(path, f"{folder}/{step}", outgroup=["s1"], threads=1)
        except gt.GRGError:
            os._exit(3)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


def inodes(folder):
    return {f.name: (f.stat().st_ino, f.stat().st_mtime_ns) for f in folder.glob("*.grg")}


@pytest.mark.subprocess
def test_resuming_after_a_kill_or_a_full_disk(tmp_path):
    path = write(tmp_path / "a.vcf", BODY)
    gt.polarize_genome(path, tmp_path / "whole", outgroup=["s1"])
    expected = contents(tmp_path / "whole")
    command = [sys.executable, "-c", BREAK, path, tmp_path, str(len(expected["3.grg"]) - 1)]
    codes = list(map(int, subprocess.check_output(command, timeout=300).split()))
    assert codes[:8] == [-signal.SIGKILL] * 8
    assert codes[10] == 3
    for step in range(11):
        folder = tmp_path / str(step)
        if step < 8 or step == 10:
            with pytest.raises(gt.GRGError, match="unfinished"):
                gt.load_genome(folder)
        gt.polarize_genome(path, folder, outgroup=["s1"], resume=True)
        assert contents(folder) == expected


def test_only_what_has_changed_is_built_again(tmp_path):
    (source := tmp_path / "in").mkdir()
    for contig in "123":
        write(source / f"{contig}.vcf", lines(contig))
    gt.convert_genome(source, out := tmp_path / "out")
    before = inodes(out)
    write(source / "2.vcf", lines("2", positions=[3]))
    (source / "3.vcf").unlink()
    genome = gt.convert_genome(source, out, resume=True)
    assert (list(genome), genome["2"].num_sites) == (["1", "2"], 1)
    assert inodes(out).items() & before.items() == {("1.grg", before["1.grg"])}
    gt.convert_genome(source, out, resume=True, pass_only=True)
    gt.convert_genome(source, tmp_path / "fresh", pass_only=True)
    assert contents(out) == contents(tmp_path / "fresh")


def test_options_count_by_their_values(tmp_path):
    path, out = write(tmp_path / "a.vcf", lines("1")), tmp_path / "out"
    gt.convert_genome(path, out, individuals=iter(["s0", "s2"]))
    before = inodes(out)
    gt.convert_genome(path, out, individuals={"s0": 1, "s2": 1}.keys(), resume=True, threads=3)
    assert inodes(out) == before
    assert gt.convert_genome(path, out, individuals=["s0"], resume=True)["1"].num_individuals == 1


def test_a_table_that_has_changed_counts(tmp_path):
    path, out, table = write(tmp_path / "a.vcf", lines("1")), tmp_path / "out", tmp_path / "t.tsv"
    built = []
    for name in ("north", "north", "south"):
        table.write_text("".join(f"s{i}\t{name}\n" for i in range(6)))
        assert len(gt.convert_genome(path, out, populations=table, resume=True)["1"].samples(name))
        built.append(inodes(out))
    assert built[0] == built[1] != built[2]


@pytest.mark.parametrize("name", ["a.vcf", "a.bcf", "a.vcz"])
def test_a_bad_contig_is_named_and_the_finished_ones_stay(tmp_path, name):
    bad = [line.replace("\t1|1", "\t1|7") for line in lines("3")]
    path, out = write(tmp_path / name, lines("1") + lines("2") + bad), tmp_path / "out"
    with pytest.raises(gt.GRGError, match="contig '3'"):
        gt.convert_genome(path, out)
    assert (before := inodes(out)).keys() == {"1.grg", "2.grg"}
    with pytest.raises(gt.GRGError, match="contig '3'"):
        gt.convert_genome(path, out, resume=True)
    assert inodes(out) == before
    with pytest.raises(gt.GRGError, match="unfinished"):
        gt.convert_genome(out, tmp_path / "other")
    with pytest.raises(gt.GRGError, match="--resume"):
        gt.convert_genome(path, out)
