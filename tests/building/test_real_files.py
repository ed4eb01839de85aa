"""Ploidy, phase, symbolic alleles, contigs and arrays, as users' files have them."""

import subprocess
import tarfile
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
import twins
import zarr
from cohorts import in_format, write_cohort
from conftest import needs, quietly
from pysam import bcftools

import grg_tskit as gt
from grg_tskit.formats.vcf import streamed

write = partial(write_cohort, columns="CHROM POS REF ALT INFO FORMAT")

FORMS = ["vcf", "bcf", "vcz"]


def as_bcf(vcf):
    """Without an index, so that its lines can be in any order."""
    bcftools.view("-Ob", "-o", path := f"{vcf}.bcf", str(vcf), catch_stdout=False)
    return path


def declaring(path, *lines, form="vcf", version="4.4"):
    added = "".join(f'##{line},Description="">\n' for line in lines)
    path.write_text(path.read_text().replace("#CHROM", f"{added}#CHROM").replace("4.2", version))
    return path if form == "vcf" else in_format(path, path.with_suffix(f".{form}"))


@pytest.mark.parametrize("form", FORMS)
def test_ploidy_is_that_of_the_calls_that_are_kept(form, tmp_path):
    lines = "1 5 A C . GT 0|1 0|0|0|1 1", "1 6 A C . GT 1|1 0|0|1|1 ."
    path = write(tmp_path / f"a.{form}", "a b c", *lines)
    for names, calls in ((["a", "c"], [[0, 1, 1, -1], [1, 1, -1, -1]]), (["c"], [[1], [-1]])):
        grg = gt.from_vcf(path, individuals=names)
        assert grg.genotype_matrix().tolist() == calls
        assert gt.validate(grg, path, individuals=names, strict=True).ok


@needs("bcftools")
def test_a_bcfs_padding_is_not_ploidy(tmp_path):
    path, part = write(tmp_path / "a.vcf", "a b c", "X 5 A C . GT 0|1 1 0"), tmp_path / "b.bcf"
    subprocess.run(["bcftools", "view", "-s", "b,c", "-Ob", "-o", part, path], check=True)
    assert gt.from_vcf(part).genotype_matrix().tolist() == [[1, 0]]


def test_haploid_stretches_that_are_read_ahead_keep_their_places(tmp_path, monkeypatch):
    monkeypatch.setattr(streamed, "CHUNK_BYTES", (400, 400))
    lines = ["X 1 A C . GT 0|1 0|0 1|1", *(f"X {at} A C . GT 0 1 0" for at in range(2, 90))]
    calls = gt.from_vcf(write(tmp_path / "a.vcf", "a b c", *lines), threads=4).genotype_matrix()
    assert calls[1:].tolist() == [[0, -1, 1, -1, 0, -1]] * 88


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("second", "phased"), [("x,x", True), (".,x", True), ("y,y", False)])
def test_psl_names_phase_sets(form, second, phased, tmp_path):
    lines = (f"1 {at} A C . GT:PSL 0|1:{s} 0|0:. 1|1:z,z" for at, s in ((5, "x,x"), (6, second)))
    path = declaring(
        write(tmp_path / "a.vcf", "a b c", *lines), "FORMAT=<ID=PSL,Number=.,Type=String", form=form
    )
    assert quietly(gt.from_vcf, path).phased == phased


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("alt", "first", "second", "names"),
    [
        ("<DEL>", "SVLEN=50", "SVLEN=900", ["<DEL:END905>", "<DEL>"]),
        ("<DEL>", "SVLEN=-50", "END=55", ["<DEL>"]),
        ("<INS>", "END=5;SVLEN=50", "END=5;SVLEN=60", ["<INS:END5LEN60>", "<INS>"]),
        ("<CNV>", "SVLEN=9;CN=3", "SVLEN=9;CN=4", ["<CNV:END14CN4>", "<CNV>"]),
    ],
)
def test_info_tells_symbolic_alts_apart(form, alt, first, second, names, tmp_path):
    lines = f"1 5 A {alt} {first} GT 0|1 0|0 0|0", f"1 5 A {alt} {second} GT 0|0 1|0 0|0"
    # bio2zarr sizes its integers by the last position, and overflows if a variant ends later.
    lines += ("1 1000 A . . GT 0|0 0|0 0|0",)
    keys = "INFO=<ID=SVLEN,Number=A,Type=Integer", "INFO=<ID=CN,Number=A,Type=Float"
    path = declaring(write(tmp_path / "a.vcf", "a b c", *lines), *keys, form=form)
    assert list((grg := quietly(gt.from_vcf, path)).mutations_alt) == names
    assert gt.validate(grg, path, strict=True).ok


def test_local_alleles_leave_gt_as_it_is(tmp_path):
    path = write(
        tmp_path / "a.vcf", "a b c", "1 5 A C,G . GT:LAA:LAD:XX 0|2:2:3,4:a 0|0::5:b |1|1:1:0,9:c"
    )
    keys = "FORMAT=<ID=LAA,Number=.,Type=Integer", "FORMAT=<ID=LAD,Number=LR,Type=Integer"
    grg = gt.from_vcf(declaring(path, *keys, version="4.5"))
    assert grg.genotype_matrix().tolist() == [[0, 2, 0, 0, 1, 1]]


def test_calls_that_a_block_of_one_sample_implies_are_refused(tmp_path):
    path = write(
        tmp_path / "a.vcf", "a b c", "1 1 A <*> . GT:LEN 0/0:9 . .", "1 5 A C . GT . 0/1 0/0"
    )
    with pytest.raises(gt.InputError, match="LEN"):
        gt.from_vcf(declaring(path, "FORMAT=<ID=LEN,Number=1,Type=Integer", version="4.5"))


@pytest.mark.parametrize(
    ("snv", "indel", "outcome", "ref"),
    [
        ("AA=G|||", "AA=-|-|T|insertion", "flipped", "G"),
        ("AA=A|||", "AA=T|-|T|deletion", "flipped", "AT"),
        ("AA=A|||", "AA=-|-|T|insertion", "already", "A"),
        ("AA=G|||", "AA=T|-|T|deletion", "unknown", "A"),
        ("AA=.|||", "AA=-|-|T|insertion", "unknown", "A"),
        (".", "AA=-|-|T|insertion", "unknown", "A"),
    ],
)
def test_each_line_of_a_site_speaks_only_of_its_own_alleles(snv, indel, outcome, ref, tmp_path):
    lines = f"1 5 A G {snv} GT 1|1 0|1 0|0", f"1 5 A AT {indel} GT 0|0 1|0 0|0"
    path = write(tmp_path / "a.vcf", "a b c", *lines, "1 9 C T AA=C GT 0|1 0|0 0|0")
    site = gt.polarize(path, path, indels=True, validate=True).sites[0]
    assert (site.outcome, site.new_ref) == (outcome, ref)


def test_polarize_says_that_one_call_unphased_the_graph(tmp_path):
    with pytest.warns(gt.GRGWarning, match="1 heterozygous calls are unphased"):
        gt.polarize(write(tmp_path / "a.vcf", "a b c", "1 5 A C . GT 0|1 0/1 0|0"), {5: "C"})
    assert not gt.polarize(
        write(tmp_path / "a.vcf", "a b c", "1 5 A C . GT 0/1 0/1 1|1"), {5: "C"}
    ).grg.phased


def test_data_frames_and_padding():
    calls, alleles = pd.DataFrame([[0, 1], [2, 1]]), [["A", "CT", None], ["G", "T", "C"]]
    grg = gt.from_genotypes(
        calls, pd.Series([1, 2]), pd.DataFrame(alleles, columns=["REF", "A1", "A2"])
    )
    assert [list(variant.states()) for variant in grg.variants()] == [["A", "CT"], ["C", "T"]]
    cube = np.array([[[1, 0]]])
    edited = gt.remap(
        grg, genotypes=cube, positions=[3], alleles=[(b"A", b"G", b"")], validate=True
    )
    assert twins.sites_of(edited.grg)[3, "A"] == {"G": {0}, None: set()}


@pytest.mark.parametrize("alleles", [["A/C"], ["A,AT"], ["AAT"], "A", [{"A", "C"}]])
def test_text_is_not_cut_into_alleles(alleles):
    with pytest.raises(gt.InputError, match="alleles"):
        gt.from_genotypes([[0, 0]], [1], alleles)


@pytest.mark.parametrize("order", [1, -1])
def test_an_exact_name_takes_only_its_own_lines(order, tmp_path):
    lines = ["2 1 A C . GT 1 1 1", *["chr7 5 A C AA=A GT 1 0 0", "7 9 A C AA=C GT 0 1 0"][::order]]
    path = write(tmp_path / "a.vcf", "a b c", *lines)
    path.write_text(path.read_text().replace("##contig=<ID=7>\n", ""))  # Only its lines tell.
    result = gt.polarize(path, path, contig="7", validate=True)
    assert [(site.position, site.outcome) for site in result.sites] == [(9, "flipped")]
    assert gt.validate(result.grg, path).ok


def test_only_convert_renames_a_contig(tmp_path):
    one, other = (
        gt.from_vcf(write(tmp_path / "a.vcf", "a b c", f"{c} 5 A C . GT 1 0 0")) for c in "1X"
    )
    for edit in (gt.subset, gt.optimize):
        assert edit(one, contig="chr1").contig == "1"
        with pytest.raises(gt.InputError, match="the graph is of contig '1'"):
            edit(one, contig="5")
    with pytest.raises(gt.InputError, match="piece 1 is of contig 'X'"):
        gt.merge([one, other])


def test_an_archive_with_two_files_for_a_contig_is_refused(tmp_path):
    (fasta := tmp_path / "a.fa").write_text(">1\nAAAAAA\n")
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        for name in ("v1/anc_1.fa", "v2/anc_1.fa"):
            archive.add(fasta, name)
    with pytest.raises(gt.InputError, match=r"v1/anc_1\.fa, v2/anc_1\.fa"):
        gt.polarize(write(tmp_path / "a.vcf", "a b c", "1 5 A C . GT 1 0 0"), tmp_path / "a.tar")


def test_an_open_region_ends_with_the_data(tmp_path, grg):
    path = write(tmp_path / "a.vcf", "a b c", "1 5 A C . GT 1 0 0", "1 9 A C . GT 1 0 0")
    assert gt.from_vcf(path, region=(6, np.inf)).bp_range == (6, 10)
    assert quietly(gt.subset, grg, region=(30_000, np.inf)).bp_range == (30_000, 30_000)


def test_a_stored_chunk_of_ref_calls_is_whole(tmp_path):
    lines = [f"1 {at} A C . GT {'0|1' if at < 30 else '0|0'} 0|0 0|0" for at in range(1, 37)]
    store = write(tmp_path / "a.vcz", "a b c", *lines)
    with zarr.config.set({"array.write_empty_chunks": True}):
        zarr.open_group(store)["call_genotype"][32:] = 0
    assert gt.from_vcf(store).num_sites == 36


def test_a_store_has_its_vcfs_blocks_and_empty_alleles(tmp_path):
    lines = (
        "1 1 A . END=4 GT 0/0 ./. 0/0",
        "1 5 A <*> END=8 GT 0/0 ./. 0/0",
        "1 9 A C,G . GT 0/2 0/0 0/0",
    )
    store, path = (write(tmp_path / name, "a b c", *lines) for name in ("a.vcz", "a.vcf"))
    assert gt.from_vcf(store) == gt.from_vcf(path)
    zarr.open_group(store)["variant_allele"][2, 1] = ""
    with pytest.raises(gt.InputError, match="variant 2: REF or one of the ALTs is empty"):
        gt.from_vcf(store)


def test_many_alts_are_not_all_held_at_once(tmp_path):
    names, alts = [f"s{i}" for i in range(4000)], ",".join("A" + "C" * k for k in range(1, 301))
    path = write(
        tmp_path / "a.vcf",
        "a b c",
        *(f"1 {at} A {alts} . GT 0/300{' 0/0' * 3999}" for at in range(1, 151)),
    )
    path.write_text(path.read_text().replace("a\tb\tc", "\t".join(names)))
    gt.from_vcf(path, region=(1, 2))
    tracemalloc.start()
    grg = gt.from_vcf(path, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert grg.num_mutations == 150 * 300
    assert peak < 150 * 300 * 8000 / 8


@pytest.mark.parametrize(
    "step",
    [
        lambda path: gt.polarize(path, outgroup=["chimp"]),
        lambda path: gt.polarize(path, path, individuals=["chimp"]),
        lambda path: gt.from_vcf(path, populations={"chimp": "apes"}),
        lambda path: gt.subset(path, population="chimp"),
        lambda path: gt.validate(path, outgroup=["chimp"]),
        lambda path: gt.from_vcf(as_bcf(path), contig="chimp"),
    ],
)
def test_what_the_header_shows_is_refused_before_the_lines(step, tmp_path):
    with pytest.raises(gt.InputError, match="chimp"):
        step(write(tmp_path / "a.vcf", "a b c", "1 9 A C . GT 1 0 0", "1 5 A C . GT 1 0 0"))


def test_the_proof_sees_swapped_names_once(tmp_path):
    (pairs := tmp_path / "pairs").write_text("old new\na b\nb a\n")
    path = write(tmp_path / "a.vcf", "a b c", "1 5 A C . GT 1 0 0")
    grg = gt.polarize(path, {5: "A"}, individual_names=pairs, validate=True).grg
    assert grg.individual_names == ("b", "a", "c")


def test_a_tables_exact_contig_name_wins(tmp_path):
    (table := tmp_path / "a.tsv").write_text("chr1\t5\tA\n1\t5\tC\n")
    assert gt.polarize(
        write(tmp_path / "a.vcf", "a b c", "1 5 A C . GT 1 0 0"), table
    ).grg.sites_ref == ["C"]
