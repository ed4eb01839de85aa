"""Each kind of ancestral source gives the same polarization."""

import io
import itertools
import tarfile
from functools import partial
from pathlib import Path

import pytest
import tskit
from cohorts import write_cohort
from conftest import cli, quietly

import grg_tskit as gt
from grg_tskit.ancestral.lookup import Sites
from grg_tskit.ancestral.source import open_ancestral

annotated = partial(write_cohort, columns="CHROM POS REF ALT INFO")


def archive(path, mode, files):
    with tarfile.open(path, mode) as tar:
        for name, text in files.items():
            (member := tarfile.TarInfo(f"homo_sapiens_ancestor_GRCh38/{name}")).size = len(text)
            tar.addfile(member, io.BytesIO(text.encode()))


def write_source(kind, sequence, positions):
    """The sequence as contig 22 of a file called `source`, beside another contig if it can be."""
    path, pairs = Path("source"), [(p, sequence[p - 1]) for p in positions if p > 0]
    if kind.startswith("tar"):
        header = ">ANCESTOR_for_chromosome:GRCh38:{}:1:{}:1\n{}\n".format
        files = {
            "README": "Ancestral sequences",
            "homo_sapiens_ancestor_2.fa": header(2, 4, "ACGT"),
            "homo_sapiens_ancestor_22.bed": "22\t1\t2\n",
            "homo_sapiens_ancestor_22.fa": header(22, len(sequence), sequence),
        }
        archive(path, f"w:{kind[4:]}", files)
    elif kind == "trees":
        tables = tskit.TableCollection(len(sequence) + 1)
        for pair in pairs:
            tables.sites.add_row(*pair)
        tables.tree_sequence().dump(path)
    elif kind == "vcf":
        lines = (f"22 {position} A C AA={letter}||| 0|1" for position, letter in pairs)
        annotated(Path("source.vcf"), "a", "2 1 A C AA=A 0|1", *lines).rename(path)
    else:
        start, line = {
            "two columns": ("", "{} {}\n"),
            "csv": ("chrom,pos,AA\r\nchr2,1,A\r\n", "chr22,{},{}\r\n"),
            "reordered": ("#ancestral\tPOS\n", "{1}\t{0}\n"),
        }[kind]
        path.write_text(start + "".join(line.format(*pair) for pair in pairs))


KINDS = ["tar.gz", "tar.bz2", "trees", "vcf", "two columns", "csv", "reordered"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_source_polarizes_alike(folder, grg, workload, kind):
    write_source(kind, workload.sequence, grg.sites_position.tolist())
    options = "--ancestral source --contig 22"
    assert cli(f"polarize in.grg out.grg {options} --validate --report sites.tsv").status == 0
    assert gt.load("out.grg") == quietly(gt.polarize, grg, "in.fa").grg
    assert Path("sites.tsv").read_text().count("flipped") == len(workload.positions)
    assert cli(f"validate out.grg --source in.trees {options} --strict").status == 0
    assert cli(f"validate in.grg --source in.trees {options} --strict").status == 1


@pytest.mark.parametrize("kind", KINDS)
def test_every_source_has_its_coordinates_checked(folder, grg, workload, kind):
    write_source(kind, workload.sequence[::-1], grg.sites_position.tolist())
    with pytest.raises(gt.InputError, match="another chromosome or assembly"):
        gt.polarize(grg, "source", contig="22")


def test_a_truncated_archive_is_refused(folder, grg, workload):
    write_source("tar.gz", workload.sequence, [])
    Path("source").write_bytes(Path("source").read_bytes()[:-2000])
    with pytest.raises(gt.FileFormatError, match="truncated"):
        gt.polarize(grg, "source", contig="22")


@pytest.mark.parametrize(
    ("ref", "alt", "stated", "outcome"),
    [
        ("A", "AT", "T|-|T|deletion", "flipped"),
        ("A", "AT", "-|-|T|insertion", "already"),
        ("CTT", "C", "T|TTT|T|insertion", "flipped"),
        ("CTT", "C", "?|TTT|T|unsure", "unknown"),
        ("CTT", "C", "TT|TTT|T|complex", "mismatch"),
        ("CTT", "C", "C", "flipped"),
        ("CTT", "C", "c|||", "not_snv"),
    ],
)
def test_indels(tmp_path, ref, alt, stated, outcome):
    path = annotated(tmp_path / "a.vcf", "a", f"1 5 {ref} {alt} AA={stated} 0|1")
    grg = gt.from_genotypes([[0, 1, 1, -1]], [5], [(ref, alt)])
    result = quietly(gt.polarize, grg, path, indels=True, validate=outcome in "flipped already")
    assert list(result.sites.outcome) == [outcome]
    variant = next(result.grg.variants())
    assert variant.alleles[0] == (alt if outcome == "flipped" else ref)
    assert list(variant.states("?")) == [ref, alt, alt, "?"]
    assert quietly(gt.polarize, grg, path).grg == grg


def test_an_outgroup_gives_the_allele_that_its_called_haplotypes_share(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outgroups = [[0, 0, 0, 0], [1, 1, 1, 1], [1, -1, -1, -1], [0, 1, 1, 1], [-1] * 4, [2, 2, 2, 2]]
    calls, names = [[0, 1, *row] for row in outgroups], ["human", "chimp1", "chimp2"]
    gt.from_genotypes(calls, range(1, 7), ["ACG"] * 6, individual_names=names).dump("in.grg")
    assert cli("polarize in.grg out.grg --outgroup chimp1 chimp2 --validate").status == 0
    assert "".join(gt.load("out.grg").sites_ref) == "ACCAAG"
    assert cli("validate out.grg --source in.grg --outgroup chimp2 --strict").status == 1
    assert "no individual is named 'gorilla'" in cli("polarize in.grg b --outgroup gorilla").err


def test_a_real_cohort_in_one_command(shared, tmp_path):
    path = shared("1000g_chr5_chr7_with_AA.vcf.gz")
    options = f"--contig 5 --ancestral {path} --indels --validate"
    ran = cli(f"polarize {path} {tmp_path}/out.grg {options}")
    assert ran.status == 0
    assert "passed, strict" in ran.out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("5,C,\n6,N,\n", None),
        ("22.0\t5.0\tC\n", None),
        ("NaN,C\n5,C\n", "line 1: the position 'NaN'"),
        ("22,6,C\nNA,5,C\n", "line 2: 'NA' is not the name of a contig"),
        ("21,5,C\n", "is of contig '21', but the graph is of contig '22'"),
    ],
)
def test_tables_as_programs_save_them(tmp_path, text, cause):
    (path := tmp_path / "a.csv").write_text(text)
    grg = gt.from_genotypes([[0, 1]], [5], ["AC"], contig="22")
    if cause is None:
        assert list(gt.polarize(grg, path).grg.sites_ref) == ["C"]
    else:
        with pytest.raises(gt.InputError, match=cause):
            gt.polarize(grg, path)


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
def test_a_cohort_in_any_form_is_its_own_source(form, tmp_path):
    stated = ["AA=A", "AA=c|||", ".", "AA=T"]
    lines = (f"1 {at} A C {info} 0|1 1|1 0|0" for at, info in enumerate(stated, 5))
    path = annotated(tmp_path / f"a.{form}", "a b c", *lines)
    result = gt.polarize(path, path, validate=True)
    assert [site.outcome for site in result.sites] == ["already", "flipped", "unknown", "mismatch"]
    assert result.grg.carriers(1).tolist() == [0, 4, 5]
    bare = write_cohort(tmp_path / f"b.{form}", "a b c", "1 5 A C 0|1 0|0 0|0")
    with pytest.raises(gt.InputError, match="has INFO/AA"):
        gt.polarize(bare, bare)


def test_an_archive_of_one_sequence_needs_no_contig(folder, grg, workload):
    archive("one.tar", "w", {"ancestor.fa": f">ancestor\n{workload.sequence}\n"})
    assert gt.polarize(grg, "one.tar").grg == gt.polarize(grg, "in.fa").grg


def test_the_trees_undo_a_polarization(ts, grg, workload):
    flipped = gt.polarize(grg, workload.sequence).grg
    restored = gt.polarize(flipped, ts, validate=True).grg
    assert (restored.genotype_matrix() == grg.genotype_matrix()).all()
    assert (flipped.genotype_matrix() != grg.genotype_matrix()).any()


def test_an_indel_is_not_flipped_into_another_site(tmp_path):
    lines = "1 5 A C 0|1 0|0 0|0", "1 5 AT A 0|0 1|0 0|0", "1 9 AT A 0|0 1|0 0|0"
    path = write_cohort(tmp_path / "a.vcf", "a b c", *lines)
    result = gt.polarize(path, {5: "A", 9: "A"}, indels=True, validate=True)
    assert [site.outcome for site in result.sites] == ["already", "not_snv", "flipped"]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"a.fa": ">2\nTT\n>chr1\nAC\n"}, "AC"),
        ({"a.fa": ">1:2-2\nC\n>2\nTT\n>1:1-1\nA\n"}, "AC"),
        ({"a.fa": ">chr1\nGG\n>1\nAC\n"}, "AC"),
        ({"a.fa": ">1\nAC\n>2\nT7\n"}, "AC"),
        ({"a.fa": ">2\nTT\n>1\nAé\n"}, r"has '\\xe9' after 1 letters"),
        ({"a.fa": ">1\nAC\n>1\nAC\n"}, "could be any of 1, 1"),
        ({"a.fa": ">1\n>2\nAC\n"}, "has no sequence"),
        ({"a.tsv": "1\t1\tA\n2\t1\tT\n1\t2\tC\n"}, "AC"),
        ({"a.tsv": "chr1\t1\tG\n1\t1\tA\n1\t2\tC\n"}, "AC"),
        ({"a.tsv": "1\t1\tA\n1\t1\tC\n2\t1\tT\n"}, "two different alleles"),
        ({"anc_2.fa": ">ancestor\nTT\n", "anc_1.fa": ">ancestor\nAC\n"}, "AC"),
        ({"first.fa": ">2\nTT\n", "second.fa": ">1\nAC\n"}, "AC"),
        ({"a_1.fa": ">1\nAC\n", "b_1.fa": ">1\nGG\n"}, "is in |could be any"),
    ],
)
def test_a_graph_and_a_genome_take_and_refuse_the_same(tmp_path, files, expected):
    (folder := tmp_path / "folder").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    sources = [folder, *folder.iterdir()] if len(files) == 1 else [folder]
    if "a.tsv" not in files:
        with tarfile.open(tmp_path / "a.tar", "w") as tar:
            tar.add(folder, "folder")
        sources.append(tmp_path / "a.tar")
    sites = Sites.of(gt.from_genotypes([[0, 1]] * 2, [1, 2], ["AC"] * 2)._tables.mutations)

    def read(source, is_genome):
        with open_ancestral(source, is_genome=is_genome) as opened:
            return opened.for_contig("1")

    for source, is_genome in itertools.product(sources, [False, True]):
        if expected == "AC":
            found = read(source, is_genome).at(sites)
            assert [found.texts[code] for code in found.codes] == ["A", "C"]
        else:
            with pytest.raises(gt.InputError, match=expected):
                read(source, is_genome)
