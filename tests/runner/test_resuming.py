import signal
import subprocess
import sys

import pytest
from genomes import contents, lines, write

import grg_tskit as gt

pytestmark = pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")
BODY = lines("1", positions=[4]) + lines("2") + lines("3", positions=range(1, 400))
#: One process loads the package, and forks a run that is killed at each change of a file in turn.
BREAK = """
import builtins, itertools, os, resource, shutil, signal, sys
import grg_tskit as gt

path, folder, limit = sys.argv[1:]
gt.polarize(path, folder=f"{folder}/warm", outgroup=["s1"], threads=1)


def counted(function):
    def call(*arguments, **options):
        if function is not real_open or "r" not in (*arguments, "r")[1]:
            left[0] -= 1
            if left[0] < 0:
                os.kill(os.getpid(), signal.SIGKILL)
        return function(*arguments, **options)

    return call


for step in itertools.count(-1):
    shutil.copytree(f"{folder}/old", f"{folder}/{step}")
    if not (child := os.fork()):
        left, real_open = [step], open
        if step < 0:
            resource.setrlimit(resource.RLIMIT_FSIZE, (int(limit), int(limit)))
        else:
            os.replace, os.unlink, builtins.open = map(counted, (os.replace, os.unlink, open))
        try:
            gt.polarize(path, folder=f"{folder}/{step}", outgroup=["s1"], threads=1, force=True)
        except gt.GRGError:
            os._exit(3)
        os._exit(0)
    print(status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    if status == 0:
        break
"""


def inodes(folder):
    return {f.name: (f.stat().st_ino, f.stat().st_mtime_ns) for f in folder.rglob("*.grg")}


@pytest.mark.subprocess
def test_a_kill_or_a_full_disk_leaves_the_old_genome_or_the_new(tmp_path):
    path = write(tmp_path / "a.vcf", BODY)
    gt.convert(
        write(tmp_path / "old.vcf", lines("2", seed=2) + lines("9")), folder=tmp_path / "old"
    )
    new = dict(gt.polarize(path, folder=tmp_path / "whole", outgroup=["s1"]))
    old, expected = contents(tmp_path / "old"), contents(tmp_path / "whole")
    command = [sys.executable, "-c", BREAK, path, tmp_path, str(len(expected["3.grg"]) - 1)]
    codes = list(map(int, subprocess.check_output(command, timeout=300).split()))
    assert codes == [3, *[-signal.SIGKILL] * (len(codes) - 2), 0]
    is_old = []
    for step in range(-1, len(codes) - 1):
        folder = tmp_path / str(step)
        is_old.append("9" in gt.load_genome(folder))
        assert contents(folder) == old if is_old[-1] else dict(gt.load_genome(folder)) == new
        # A run that was killed before it could say anything has not been allowed to replace it.
        gt.polarize(path, folder=folder, outgroup=["s1"], resume=True, force=step == 0)
        assert contents(folder) == expected
        assert {file.name for file in folder.iterdir()} == expected.keys()
    assert is_old == sorted(is_old, reverse=True)
    assert 5 < sum(is_old) < len(is_old) - 5


def test_only_what_has_changed_is_built_again(tmp_path):
    (source := tmp_path / "in").mkdir()
    for contig in "123":
        write(source / f"{contig}.vcf", lines(contig))
    gt.convert(source, folder=(out := tmp_path / "out"))
    before = inodes(out)
    write(source / "2.vcf", lines("2", positions=[3]))
    (source / "3.vcf").unlink()
    with pytest.raises(gt.FileAccessError, match="pass --force"):
        gt.convert(source, folder=out, resume=True)
    genome = gt.convert(source, folder=out, resume=True, force=True)
    assert (list(genome), genome["2"].num_sites) == (["1", "2"], 1)
    assert inodes(out).items() & before.items() == {("1.grg", before["1.grg"])}
    gt.convert(source, folder=out, resume=True, force=True, pass_only=True)
    gt.convert(source, folder=tmp_path / "fresh", pass_only=True)
    assert contents(out) == contents(tmp_path / "fresh")


def test_options_count_by_their_values(tmp_path):
    path, out = write(tmp_path / "a.vcf", lines("1")), tmp_path / "out"
    gt.convert(path, folder=out, individuals=iter(["s0", "s2"]))
    before = inodes(out)
    gt.convert(path, folder=out, individuals={"s0": 1, "s2": 1}.keys(), resume=True, threads=3)
    assert inodes(out) == before
    again = gt.convert(path, folder=out, individuals=["s0"], resume=True, force=True)
    assert again["1"].num_individuals == 1


def test_a_table_that_has_changed_counts(tmp_path):
    path, out, table = write(tmp_path / "a.vcf", lines("1")), tmp_path / "out", tmp_path / "t.tsv"
    built = []
    for name in ("north", "north", "south"):
        table.write_text("".join(f"s{i}\t{name}\n" for i in range(6)))
        genome = gt.convert(path, folder=out, populations=table, resume=True, force=name == "south")
        assert len(genome["1"].samples(name))
        built.append(inodes(out))
    assert built[0] == built[1] != built[2]


@pytest.mark.parametrize("name", ["a.vcf", "a.bcf", "a.vcz"])
def test_a_bad_contig_is_named_and_the_finished_ones_stay(tmp_path, name):
    bad = [line.replace("\t1|1", "\t1|7") for line in lines("3")]
    path, out = write(tmp_path / name, lines("1") + lines("2") + bad), tmp_path / "out"
    with pytest.raises(gt.GRGError, match="contig '3'"):
        gt.convert(path, folder=out)
    assert (before := inodes(out)).keys() == {"1.grg", "2.grg"}
    with pytest.raises(gt.GRGError, match="contig '3'"):
        gt.convert(path, folder=out, resume=True)
    assert inodes(out) == before
    with pytest.raises(gt.GRGError, match="unfinished"):
        gt.convert(out, folder=tmp_path / "other")
    with pytest.raises(gt.GRGError, match="--resume"):
        gt.convert(path, folder=out)
