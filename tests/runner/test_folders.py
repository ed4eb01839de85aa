"""Nothing in a genome's folder is lost, and its files need not list the same individuals."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from cohorts import write_cohort
from conftest import cli, quietly
from genomes import contents

import grg_tskit as gt
from grg_tskit.building import selection


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


vcf = partial(write_cohort, columns="CHROM POS", ALT="G")


@pytest.fixture
def genome():
    return gt.convert(vcf("a.vcf", "a b", "1 2 0|1 1|1", "2 2 0|1 1|1"), folder="g", validate=True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("add copy g --force --batch unphased.vcf", "unphased calls"),
        ("convert two.vcf g --all-contigs --resume", "another input"),
        ("optimize copy g --resume", "another input"),
        ("convert a.vcf g --all-contigs --resume", "another input"),
        ("convert g/1.grg g --all-contigs --force", "would destroy"),
        ("convert links g --all-contigs --force", "would destroy"),
        ("remap copy g --updates g/2.grg --force", "would destroy"),
        ("optimize g g/1.grg --contig 2 --force", "would destroy"),
        ("convert three.vcf g --all-contigs --force", "3.grg is not part of the genome"),
    ],
)
def test_a_refused_run_changes_nothing(genome, line, cause):
    gt.convert(genome, folder="copy")
    vcf("unphased.vcf", "z", "1 2 0|1", "2 2 0/1")
    vcf("two.vcf", "a b", "2 2 0|1 1|1")
    vcf("three.vcf", "a b", "1 2 0|0 0|1", "3 2 0|1 1|1")
    Path("links").mkdir()
    Path("links/1.grg").symlink_to("../g/1.grg")
    Path("g/3.grg").write_text("mine")
    before = contents(Path("g"))
    ran = cli(line)
    assert (ran.status, cause in ran.err) == (2, True)
    assert contents(Path("g")) == before
    assert list(gt.load_genome("g")) == ["1", "2"]


def test_only_our_own_files_are_deleted(genome):
    mine = {".notes.tmp": b"a", "notes.txt": b"b", "9.grg": b"c", "1.grg": b"changed"}
    for name, data in mine.items():
        Path("g", name).write_bytes(data)
    gt.convert(vcf("b.vcf", "a b", "3 2 0|1 1|1"), folder="g", force=True)
    assert contents(Path("g")).keys() == {*mine, "3.grg", "genome.json", ".resume"}
    assert contents(Path("g")).items() >= mine.items()


def test_resume_builds_a_damaged_contig_again(genome):
    damaged = bytearray((before := contents(Path("g")))["2.grg"])
    damaged[140] ^= 1
    Path("g/2.grg").write_bytes(damaged)
    gt.convert("a.vcf", folder="g", validate=True, resume=True)
    assert contents(Path("g")) == before


def test_a_manifest_of_different_people_is_refused(genome):
    gt.convert(vcf("b.vcf", "x y", "1 2 0|1 1|1", "2 2 0|1 1|1"), folder="b")
    ours, theirs = (Path(name, "genome.json").read_text().splitlines() for name in "gb")
    Path("g/genome.json").write_text("\n".join(ours[:2] + theirs[2:]))
    Path("b/2.grg").replace("g/2.grg")
    with pytest.raises(gt.FileFormatError, match="other individuals"):
        gt.load_genome("g")


@pytest.fixture
def uneven():
    vcf("in/1.vcf", "ann bob cid", "1 2 0|1 1|1 0|0")
    vcf("in/2.vcf", "cid ann bob", "2 2 0|0 0|1 1|1")
    vcf("in/Y.vcf", "cid bob", "Y 2 0 1", "Y 3 . 1")
    return {"1": [[0, 1, 1, 1, 0, 0]], "2": [[0, 1, 1, 1, 0, 0]], "Y": [[-1, 1, 0], [-1, 1, -1]]}


def matrices(genome):
    return {name: grg.genotype_matrix().tolist() for name, grg in genome.items()}


@pytest.mark.parametrize("as_graphs", [False, True])
def test_individuals_are_placed_by_name(uneven, as_graphs):
    for path in list(Path("in").iterdir()) if as_graphs else ():
        gt.convert(path).dump(path.with_suffix(".grg"))
        path.unlink()
    with pytest.warns(gt.GRGWarning, match="contig Y: its file lacks 1 of .*: ann"):
        genome = gt.convert(
            "in", folder="g", validate=True, populations={"ann": "P", "bob": "P", "cid": "Q"}
        )
    assert matrices(genome) == uneven
    assert genome["Y"].samples("P").tolist() == [0, 1]
    assert quietly(gt.validate, genome, "in", strict=True).ok
    some = quietly(gt.convert, "in", folder="some", individuals=["bob", "ann"], validate=True)
    assert matrices(some)["Y"] == [[1, -1], [1, -1]]


def test_an_uneven_folder_is_polarized_and_added(uneven):
    Path("a.fa").write_text(">1\nAGG\n>2\nAAA\n>Y\nAGG\n")
    genome = quietly(gt.polarize, "in", "a.fa", folder="g", validate=True)
    assert matrices(genome)["Y"] == [[-1, 0, 1], [-1, 0, -1]]
    for contig in "12":
        vcf(f"more/{contig}.vcf", "dot eli", f"{contig} 2 0|1 0|0")
    vcf("more/Y.vcf", "eli", "Y 2 0")
    grown = quietly(gt.add_individuals, genome, "more", folder="grown", validate=True)
    assert matrices(grown)["Y"] == [[-1, 0, 1, -1, 1], [-1, 0, -1, -1, -1]]


def test_files_of_another_cohort_are_refused():
    vcf("in/1.vcf", "a b", "1 2 0|1 1|1")
    vcf("in/2.vcf", "y z", "2 2 0|1 1|1")
    with pytest.raises(gt.InputError, match="other individuals"):
        gt.convert("in", folder="g")


def test_later_steps_take_the_graphs_own_rules():
    Path("a.fa").write_text(">1\nAAgAgAGAN\n")
    first = vcf("a.vcf", "a", "1 2 0|1", "1 6 0|1", "1 8 0|1")
    gt.polarize(first, "a.fa", high_confidence=True, zero_based=True).grg.dump("a.grg")
    assert gt.validate("a.grg", first, ancestral="a.fa", strict=True).ok
    assert cli(f"validate a.grg --source {first} --ancestral a.fa --no-high-confidence").status == 1
    batch = vcf("b.vcf", "b", "1 4 0|1", "1 7 0|1", "1 8 1|1")

    def ancestral(**options):
        grg = gt.add_individuals("a.grg", batch, ancestral="a.fa", validate=True, **options).grg
        return dict(zip(grg.sites_position.tolist(), grg.sites_ancestral, strict=True))

    assert ancestral() == {2: "", 4: "", 6: "G", 7: "A", 8: ""}
    assert ancestral(high_confidence=False)[4] == "G"
    assert ancestral(drop_unresolved=True) == {2: "", 6: "G", 7: "A", 8: ""}
    by_outgroup = gt.add_individuals(
        "a.grg", vcf("c.vcf", "c", "1 4 1|1"), outgroup=["c"], validate=True
    )
    assert by_outgroup.grg.sites_ref.tolist() == ["A", "G", "G", "A"]


def test_a_list_of_regions_is_read_once(genome, monkeypatch):
    Path("r.bed").write_text("1\t0\t5\n")
    opened = []
    monkeypatch.setattr(
        "grg_tskit.building.selection.bed_intervals",
        lambda path, real=selection.bed_intervals: opened.append(path) or real(path),
    )
    assert [g.num_sites for g in gt.subset(genome, regions="r.bed", folder="out").values()] == [
        1,
        0,
    ]
    assert opened == ["r.bed"]
    Path("r.bed").write_text("7\t0\t5\n")
    with pytest.raises(gt.InputError, match="has no contig"):
        gt.subset(genome, regions="r.bed", folder="other")


@pytest.mark.parametrize(
    "choice",
    [
        {"individuals": [0, 1]},
        {"individuals": [True, True, False]},
        {"individuals": [0, 1], "individual_names": ["x", "y", "z"]},
        {"individuals": ["cid", "bob"], "individual_names": ["cid", "bob", "ann"]},
    ],
)
def test_a_choice_means_the_same_people_in_every_file(uneven, choice):
    Path("in/Y.vcf").unlink()
    genome = gt.convert("in", folder="g", validate=True, **choice)
    assert matrices(genome) == {"1": [[0, 1, 1, 1]], "2": [[0, 1, 1, 1]]}
    assert gt.validate(genome, "in", strict=True, **choice).ok


def test_a_widened_file_keeps_the_lines_that_the_chosen_do_not_carry(uneven):
    choice = {"individuals": ["cid", "ann"], "populations": {"ann": "P", "bob": "P", "cid": "Q"}}
    genome = quietly(gt.convert, "in", folder="g", validate=True, **choice)
    assert matrices(genome)["Y"] == [[0, -1], [-1, -1]]
    assert genome["Y"].samples("Q").tolist() == [0]
    assert quietly(gt.validate, genome, "in", strict=True, **choice).ok


def test_resume_replaces_only_the_report_of_its_own_run(genome):
    Path("a.fa").write_text(">1\nAGG\n>2\nAAA\n")
    Path("notes.tsv").write_text("mine")
    line = "polarize g p --ancestral a.fa --resume --report notes.tsv"
    assert "notes.tsv already exists" in cli(line).err
    assert Path("notes.tsv").read_text() == "mine"
    assert cli(f"{line} --force").status == 0
    assert cli(line).status == 0
    assert Path("notes.tsv").read_text().startswith("position")


def test_a_word_that_a_folder_is_named_after_is_no_input():
    source = vcf("a.vcf", "a b", "1 2 0|1 1|1")
    gt.convert(source, folder="g", populations={"a": "EUR", "b": "AFR"})
    for again in {}, {"resume": True}, {"force": True}:
        chosen = gt.subset("g", folder=Path("EUR"), population="EUR", **again)
        assert matrices(chosen) == {"1": [[0, 1]]}


@pytest.fixture
def bed():
    Path("a.bed").write_bytes(bytes([0x6C, 0x1B, 0x01, 0b1000]))
    Path("a.bim").write_text("1\trs1\t0\t2\tG\tA\n")
    Path("a.fam").write_text("0 a 0 0 0 -9\n0 b 0 0 0 -9\n")
    return "a.bed"


def test_only_a_filesets_own_files_count_for_resume(bed):
    quietly(gt.convert, bed, folder="g")
    Path("a.log").write_text("of another job")
    quietly(gt.convert, bed, folder="g", resume=True)
    Path("a.fam").write_text("0 yy 0 0 0 -9\n0 zz 0 0 0 -9\n")
    with pytest.raises(gt.GRGError, match="another input"):
        gt.convert(bed, folder="g", resume=True)


def test_workers_give_a_files_warning_once(bed):
    with ThreadPoolExecutor(1) as pool, pytest.warns(gt.GRGWarning, match="provisional") as caught:
        gt.convert(bed, executor=pool)
    assert len(caught) == 1
