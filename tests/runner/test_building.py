import tarfile

import msprime
import pytest
from genomes import NAMES, ancestor, contents, lines, mixed, write

import grg_tskit as gt
from grg_tskit.ancestral import scanning
from grg_tskit.formats import pieces as parts
from grg_tskit.formats.vcf.vcf_reader import Vcf

pytestmark = pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")


def assert_same(ours, theirs):
    assert (ours.contig, ours.ploidy, ours.phased) == (theirs.contig, theirs.ploidy, theirs.phased)
    assert ours.individual_names == theirs.individual_names
    assert ours.genotype_matrix().tolist() == theirs.genotype_matrix().tolist()
    assert gt.validate(ours, theirs, strict=True).ok


@pytest.mark.parametrize("name", ["a.vcf", "a.vcf.gz", "a.bcf", "a.vcz"])
def test_each_contig_is_as_if_converted_alone(tmp_path, name):
    path = write(tmp_path / name, mixed())
    genome = gt.convert(path, folder=tmp_path / "out", validate=True, threads=1)
    assert [contig[:4] for contig in genome] == ["2", "10", "HLA-", "X", "Y", "one", "ps", "zero"]
    for contig, grg in genome.items():
        assert_same(grg, gt.from_vcf(path, contig=contig))
    gt.convert(path, folder=tmp_path / "again", validate=True, threads=3)
    assert contents(tmp_path / "again") == contents(tmp_path / "out")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pass_only": True, "drop_unresolved": True},
        {"individuals": ["s3", "s0"], "populations": dict(zip(NAMES, "ababab", strict=True))},
        {"outgroup": ["s1"]},
    ],
)
def test_each_contig_is_as_if_polarized_alone(tmp_path, options):
    path = write(tmp_path / "a.vcf", mixed())
    options = {"ancestral": None if "outgroup" in options else path, "validate": True} | options
    genome = gt.polarize(path, folder=tmp_path / "out", **options)
    for contig, grg in genome.items():
        alone = gt.polarize(path, contig=contig, **options)
        assert_same(grg, alone.grg)
        assert genome.summaries[contig]["outcomes"] == alone.sites.counts()


def test_pieces_too_large_to_hold_are_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "HELD_BYTES", 0)
    path = write(tmp_path / "a.vcf", mixed())
    for contig, grg in gt.convert(path, folder=tmp_path / "out", validate=True).items():
        assert_same(grg, gt.from_vcf(path, contig=contig))


def test_a_table_of_new_names_applies_once_to_each_piece(tmp_path):
    path = write(tmp_path / "a.vcf", mixed())
    (table := tmp_path / "names.tsv").write_text("old\tnew\ns0\ts1\ns1\ts0\n")
    options = {"individual_names": table, "individuals": ["s0", "s4"]}
    for contig, grg in gt.convert(path, folder=tmp_path / "out", validate=True, **options).items():
        assert_same(grg, gt.from_vcf(path, contig=contig, **options))


def test_coalescences(tmp_path):
    path = write(tmp_path / "a.vcf", lines("1") + lines("Y", ["{}"]))
    genome = gt.polarize(path, path, folder=tmp_path / "out", coalescences=True, validate=True)
    assert [grg._tables.coalescences is None for grg in genome.values()] == [False, True]
    assert gt.validate(genome["1"]).ok


def test_a_folder_of_files_with_indexes(tmp_path):
    (folder := tmp_path / "in").mkdir()
    paths = {c: write(folder / n, lines(c)) for c, n in [("10", "a.bcf"), ("9", "b.vcf.gz")]}
    genome = gt.convert(folder, folder=tmp_path / "out")
    assert list(genome) == ["9", "10"]
    for contig, path in paths.items():
        assert_same(genome[contig], gt.from_vcf(path))


@pytest.mark.parametrize("name", ["a.vcf.gz", "a.bcf"])
def test_an_index_does_not_hide_position_0(tmp_path, name):
    path = write(tmp_path / name, [x for c in "12" for x in lines(c, positions=[0, 1, 70_000])])
    for contig in "12":
        assert gt.from_vcf(path, contig=contig).sites_position.tolist() == [0, 1, 70_000]


def test_a_folder_of_trees(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for seed in (1, 2):
        ts = msprime.sim_ancestry(4, sequence_length=100, random_seed=seed)
        msprime.sim_mutations(ts, 0.05, random_seed=seed).dump(folder / f"chr{seed}.trees")
    genome = gt.convert(folder, folder=tmp_path / "out", validate=True)
    assert list(genome) == ["chr1", "chr2"]
    for contig, grg in genome.items():
        assert gt.validate(grg, folder / f"{contig}.trees", strict=True).ok


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


@pytest.mark.parametrize("name", ["all.fa", "all.tar.gz", "folder", "all.tsv"])
def test_ancestral_sources_are_read_once_and_may_lack_a_contig(tmp_path, monkeypatch, name):
    places = range(1, 9)
    path = write(tmp_path / "a.vcf", [x for c in "123" for x in lines(c, positions=places)])
    letters = {"1": "".join(map(ancestor, places)), "2": "CGCGAAAA"}
    (folder := tmp_path / "folder").mkdir()
    for contig, text in letters.items():
        (folder / f"ancestor_{contig}.fa").write_text(f">chr{contig}\n{text}\n")
    (tmp_path / "all.fa").write_text("".join(file.read_text() for file in folder.iterdir()))
    with tarfile.open(tmp_path / "all.tar.gz", "w:gz") as archive:
        archive.add(folder, "folder")
    rows = (f"{c}\t{p}\t{text[p - 1]}\n" for c, text in letters.items() for p in places)
    (tmp_path / "all.tsv").write_text("".join(rows))
    passes, opened = (
        counted(monkeypatch, Vcf, "lines"),
        counted(monkeypatch, scanning, "fasta_members"),
    )
    options = {"allow_mismatch": True, "validate": True}
    genome = gt.polarize(path, tmp_path / name, folder=tmp_path / "out", **options)
    assert (len(passes), len(opened)) == (1, name == "all.tar.gz")
    assert [c for c, told in genome.summaries.items() if told["lacks_ancestral"]] == ["3"]
    for contig in letters:
        alone = gt.polarize(path, tmp_path / "all.fa", contig=contig, **options)
        assert_same(genome[contig], alone.grg)


@pytest.mark.parametrize("zero_based", [False, True])
def test_each_piece_gets_its_own_letters(tmp_path, monkeypatch, zero_based):
    monkeypatch.setattr(parts, "PIECE_BP", (10, 10))
    path = write(tmp_path / "a.vcf", lines("1", positions=range(1, 60)))
    (fasta := tmp_path / "a.fa").write_text(">1\n" + "ACGGCAN" * 6)
    options = {"zero_based": zero_based, "allow_mismatch": True, "validate": True}
    genome = gt.polarize(path, fasta, folder=tmp_path / "out", **options)
    assert_same(genome["1"], gt.polarize(path, fasta, **options).grg)


def test_a_name_is_never_a_path(tmp_path):
    path = write(tmp_path / "a.vcf", lines("../x") + lines("x") + lines(".."))
    genome = gt.convert(path, folder=tmp_path / "out")
    assert {grg.contig for grg in genome.values()} == set(genome) == {"../x", "x", ".."}
    assert {file.name for file in tmp_path.iterdir()} == {"a.vcf", "out"}


@pytest.mark.parametrize(
    "body",
    [
        lines("1") + lines("2") + lines("1", positions=[199_000_001]),
        lines("1", positions=[5, 60_000_000, 7]),
        lines("1", positions=[5, 160_000_000, 60_000_000]),
    ],
)
@pytest.mark.parametrize("held", [0, 1 << 20])
def test_unsorted_lines_are_refused(tmp_path, monkeypatch, body, held):
    monkeypatch.setattr(parts, "HELD_BYTES", held)
    with pytest.raises(gt.GRGError, match="sort"):
        gt.convert(write(tmp_path / "a.vcf", body), folder=tmp_path / "out")


def test_an_unsorted_line_is_not_lost_when_its_piece_is_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "HELD_BYTES", 0)
    monkeypatch.setattr("grg_tskit.formats.cohorts.calls.BATCH_BYTES", 1)
    body = lines("1", ["{}"], [60_000_000]) + lines("1", positions=[60_000_001, 60_000_002, 7])
    with pytest.raises(gt.GRGError, match="sort"):
        gt.convert(write(tmp_path / "a.vcf", body), folder=tmp_path / "out", validate=True)


def test_phase_that_is_lost_in_the_join_gets_a_warning(tmp_path):
    path = write(tmp_path / "a.vcf", lines("1", ["{}|{}", "{}/{}"]))
    with pytest.warns(gt.GRGWarning, match="unphased"):
        gt.convert(path, folder=tmp_path / "out")


@pytest.mark.parametrize("ending", ["trees", "ts"])
def test_trees_name_one_contig_as_the_input_and_as_the_ancestor(ts, tmp_path, ending):
    ts.dump(path := tmp_path / f"7.{ending}")
    summary = gt.polarize(path, path, folder=tmp_path / "genome").summaries["7"]
    assert not summary["lacks_ancestral"]
    assert summary["outcomes"]["already"] == summary["num_sites"]
