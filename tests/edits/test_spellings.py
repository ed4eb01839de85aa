"""One variant that two inputs write in two ways, and what an edit carries over from either."""

import contextlib
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cohorts import in_format, write_cohort
from conftest import cli, needs, quietly

import grg_tskit as gt
from grg_tskit.edits import add as adding
from grg_tskit.edits import side_by_side
from grg_tskit.edits.updating import changes

pytestmark = pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def vcf(name, people, *lines, failed="PASS"):
    """Each line is REF, ALT and the calls, at position 9."""
    return write_cohort(f"{name}.vcf", people, *lines, columns="REF ALT", ID=name, FILTER=failed)


def bed(name, people, *lines):
    """Each line is A2, A1 and each person's copies of A1."""
    Path(f"{name}.fam").write_text("".join(f"0 {p} 0 0 0 -9\n" for p in people.split()))
    rows = [line.split() for line in lines]
    Path(f"{name}.bim").write_text("".join(f"1\t{name}\t0\t9\t{r[1]}\t{r[0]}\n" for r in rows))
    codes = [sum((3, 2, 0)[int(n)] << 2 * i for i, n in enumerate(row[2:])) for row in rows]
    Path(f"{name}.bed").write_bytes(bytes([0x6C, 0x1B, 1, *codes]))
    return f"{name}.bed"


def copies(grg):
    grg = gt.unpolarize(grg).grg if any(grg.sites_ancestral) else grg
    matrix = grg.linear_operator(by_individual=True) @ np.eye(grg.num_mutations)
    names = map("{}>{}".format, grg.mutations_ref, grg.mutations_alt)
    return dict(zip(names, matrix.T.astype(int).tolist(), strict=True))


def flipped(source):
    """The graph with its first ALT as REF."""
    grg = gt.convert(source)
    grg = gt.polarize(grg, {9: grg.mutations_alt[0]}, indels=True).grg
    assert grg.sites_source_ref[-1] != grg.mutations_ref[-1]
    return grg


LONG, SHORT = "CAA C,CA 0|1 2|2", "CA C 1|1 0|1"


@pytest.mark.parametrize("first", [gt.convert, flipped])
@pytest.mark.parametrize("second", [gt.convert, flipped])
def test_add_pads_either_side(first, second):
    long, short = first(vcf("l", "a b", LONG)), second(vcf("s", "y z", SHORT))
    grown = gt.add_individuals(long, short, absent="ref", validate=True).grg
    assert copies(grown) == {"CAA>C": [1, 0, 0, 0], "CAA>CA": [0, 2, 2, 1]}
    grown = gt.add_individuals(short, long, validate=True).grg
    assert copies(grown) == {"CAA>C": [0, 0, 1, 0], "CAA>CA": [2, 1, 0, 2]}


@needs("bcftools")
@pytest.mark.parametrize(
    "lines", [(LONG, SHORT), (SHORT, LONG), ("C T,* 0|1 2|1", "CA TA,C 1|2 .|1")]
)
def test_add_is_bcftools_merge(lines):
    files = vcf("a", "a b", lines[0], failed="q1"), vcf("b", "y z", lines[1], failed="q2")
    for name in files:
        in_format(name, f"{name}.bcf")
    subprocess.run(["bcftools", "merge", "a.vcf.bcf", "b.vcf.bcf", "-o", "m.vcf"], check=True)
    grown, merged = gt.add_individuals(*files, validate=True).grg, gt.convert("m.vcf")
    assert copies(grown) == copies(merged)
    assert set(merged.mutations_filter) == {"q1;q2"} < set(grown.mutations_filter)


def test_split_lines_join_the_site_that_has_both():
    whole, split = vcf("w", "a b", LONG), vcf("s", "y z", "CA C 1|0 0|0", "CAA C 0|1 1|1")
    grown = gt.add_individuals(whole, split, validate=True).grg
    assert copies(grown) == {"CAA>C": [1, 0, 1, 2], "CAA>CA": [0, 2, 1, 0]}
    grown = gt.add_individuals(split, whole, validate=True).grg
    assert copies(grown) == {"CAA>C": [1, 2, 1, 0], "CAA>CA": [1, 0, 0, 2]}
    whole = vcf("w", "y z", LONG)
    for first, second in (whole, split), (split, whole), (whole, gt.convert(split)):
        fixed = gt.remap(first, second, validate=True).grg
        assert copies(fixed)["CAA>CA"] == ([0, 2] if second is whole else [1, 0])
    with pytest.raises(gt.InputError, match="bcftools norm"):
        gt.add_individuals(vcf("m", "a", "CA C .|.", "CAA C 0|1"), whole)


def test_a_ref_that_may_be_flipped_or_padded_is_refused():
    grg = gt.polarize(vcf("l", "a b", LONG), {9: "CA"}, indels=True).grg
    for edit, people in (gt.add_individuals, "y z"), (gt.remap, "a b"):
        with pytest.raises(gt.InputError, match="Unpolarize"):
            edit(grg, vcf("s", people, SHORT))
    grown = gt.add_individuals(grg, vcf("e", "z", "CA C,CAA 0|1"), validate=True).grg
    assert copies(grown) == {"CAA>C": [1, 0, 1], "CAA>CA": [0, 2, 1]}


def test_different_variants_stay_apart():
    grown = gt.add_individuals(
        vcf("a", "a", "CAA C 0|1"), vcf("b", "z", "CA C 1|1", "C CAA 0|1"), validate=True
    )
    assert copies(grown.grg) == {"C>CAA": [0, 1], "CA>C": [0, 2], "CAA>C": [1, 0]}


@pytest.mark.parametrize("first", [gt.convert, flipped])
@pytest.mark.parametrize("second", [str, gt.convert, flipped])
def test_remap_pads_either_side(first, second):
    long, short = vcf("l", "a b", LONG), vcf("s", "a b", SHORT)
    former_ref = {"CAA>C": [0, 0]} if first is flipped else {}
    fixed = gt.remap(first(long), second(short), validate=True).grg
    assert copies(fixed) == {"CAA>CA": [2, 1], **former_ref}
    fixed = gt.remap(first(short), second(long), validate=True).grg
    assert copies(fixed) == {"CAA>C": [1, 0], "CAA>CA": [0, 2]}
    fixed = gt.remap(first(long), second(vcf("p", "a", "CA C 1|1")), partial=True, validate=True)
    assert copies(fixed.grg) == {"CAA>C": [0, 0], "CAA>CA": [2, 2]}


@pytest.mark.parametrize("load", [gt.convert, flipped])
def test_an_update_is_padded_or_pads(load):
    fixed = gt.remap(load(vcf("l", "a b", LONG)), [gt.Update(9, "CA", "C", [0])], validate=True)
    assert copies(fixed.grg) == {"CAA>C": [1, 0], "CAA>CA": [1, 0]}
    updates = [gt.Update(9, "CA", "CT", [2]), gt.Update(9, "CAA", "CA", [0])]
    fixed = gt.remap(load(vcf("s", "a b", SHORT)), updates, validate=True)
    assert copies(fixed.grg) == {"CAA>CA": [1, 0], "CAA>CTA": [0, 1]}


@pytest.mark.parametrize("load", [gt.convert, flipped])
@pytest.mark.parametrize(
    ("ours", "theirs", "name"),
    [("A G", "G A", "A>G"), ("CA C", "C CA", "CA>C"), ("CAA CA", "C CA", "CAA>CA")],
)
def test_beds_match_in_either_order(load, ours, theirs, name):
    load(bed("a", "a b", f"{ours} 1 0")).dump("a.grg")
    for batch in bed("b", "y z", f"{theirs} 1 0"), vcf("b", "y z", f"{theirs} 0/1 0/0"):
        grown = gt.add_individuals("a.grg", batch, validate=True)
        assert (copies(grown.grg), grown.num_swapped) == ({name: [1, 0, 1, 2]}, 1)
    updates = bed("u", "a b", f"{theirs} 2 0")
    for given in updates, gt.convert(updates), [gt.Update(9, *theirs.split(), [0, 1])]:
        fixed = gt.remap("a.grg", given, validate=True)
        assert copies(fixed.grg) == {name: [0, 2]}
        assert fixed.num_swapped == 1 or load is flipped
    fixed = gt.remap("a.grg", bed("p", "b", f"{theirs} 0"), partial=True, validate=True)
    assert copies(fixed.grg) == {name: [1, 2]}


def test_filling_in_a_provisional_ref_is_refused():
    quietly(gt.convert, bed("m", "y z", "G 0 0 0")).dump("m.grg")
    ran = cli(f"add {bed('p', 'a b', 'A G 1 0')} out.grg --batch m.grg --absent ref")
    assert ran.status == 2 and "REFs are provisional" in ran.err


def test_only_provisional_refs_are_swapped():
    known = vcf("k", "a b", "A G 0/1 0/0")
    done = cli(f"add {known} out.grg --batch {bed('b', 'y z', 'G 0 0 0')} --validate")
    assert "swapped" in done.out + done.err
    assert copies(gt.load("out.grg")) == {"A>G": [1, 0, 2, 2]}
    for first, batch in ("out.grg", vcf("v", "x", "G A 0/1")), (known, bed("s", "x", "T C 1")):
        with pytest.raises(gt.InputError, match="another REF"):
            gt.add_individuals(first, batch)
    both = bed("i", "y", "C CA 1", "CA C 2")
    grown = gt.add_individuals(bed("d", "a", "CA C 1"), both, validate=True).grg
    assert copies(grown) == {"C>CA": [0, 1], "CA>C": [1, 2]}


def test_a_genome_remembers_that_its_refs_are_provisional():
    genome = gt.convert(bed("a", "a b", "A G 1 0"), folder="g")
    assert cli(f"add g grown --batch {vcf('b', 'z', 'G A 0/0')} --validate").status == 0
    assert copies(gt.load_genome("grown")["1"]) == {"A>G": [*copies(genome["1"])["A>G"], 2]}


@pytest.mark.parametrize(
    ("ours", "theirs", "joined"),
    [("PASS", "q1", "q1"), ("q1", "PASS", "q1"), ("q2", "q1;q2", "q2;q1"), (".", "PASS", "PASS")],
)
def test_a_filter_that_failed_on_either_side_has_failed(ours, theirs, joined):
    first = vcf("a", "a b", "A G 0|1 0|0", failed=ours)
    grown = gt.add_individuals(first, vcf("b", "z", "A G 1|1", failed=theirs), validate=True)
    fixed = gt.remap(first, vcf("u", "b", "A G 1|1", failed=theirs), partial=True, validate=True)
    assert [*grown.grg.mutations_filter, *fixed.grg.mutations_filter] == [joined, joined]


@pytest.mark.parametrize("as_graph", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs", "joined"),
    [
        (("A G 0|1 0|0", "PASS"), ("A . 0|0", "q1"), ["q1"]),
        (("A G,T 0|1 2|0", "q2"), ("A . .|.", "q1"), ["q2;q1", "q2;q1"]),
        (("A G 0|1 0|0", "q1"), ("A . .|.", "PASS"), ["q1"]),
        (("A . .|. 0|0", "q1"), ("A G 1|1", "PASS"), ["q1"]),
        (("A . .|. 0|0", "q1"), ("A G 1|1", "q2"), ["q2;q1"]),
        (("A . .|. 0|0", "q1"), ("A . 0|0", "q2"), ["q1;q2"]),
    ],
)
def test_the_filter_of_a_line_without_an_alt_is_its_sites(ours, theirs, joined, as_graph):
    first = vcf("a", "a b", ours[0], failed=ours[1])
    batch, fixes = (vcf(name, name, theirs[0], failed=theirs[1]) for name in "zb")
    if as_graph and theirs[0] != "A . 0|0":  # A graph has no such site.
        batch, fixes = gt.convert(batch), gt.convert(fixes)
    for graph in [first, *([flipped(first)] if "G" in ours[0] else [])]:
        grown = gt.add_individuals(graph, batch, validate=True).grg
        fixed = gt.remap(graph, fixes, partial=True, validate=True).grg
        assert list(grown.mutations_filter) == list(fixed.mutations_filter) == joined


def test_a_line_without_an_alt_keeps_its_filter_when_it_is_padded():
    lines = "ACC . q1 .|. 0|0", "AC A PASS .|. 0|1"
    first = write_cohort("a.vcf", "a b", *lines, columns="REF ALT FILTER")
    assert list(gt.convert(first).mutations_filter) == ["PASS", "q1"]
    fixed = gt.remap(first, vcf("b", "b", "ACC AC 1|1"), partial=True, validate=True).grg
    assert list(fixed.mutations_filter) == ["q1"]


def test_the_proof_misses_no_filter_of_a_line_without_an_alt(monkeypatch):
    for module in side_by_side, changes:
        monkeypatch.setattr(module, "joined_filter", lambda ours, theirs: ours or theirs)
    first = vcf("a", "a b", "A G 0|1 0|0")
    with pytest.raises(gt.ValidationError):
        gt.add_individuals(first, vcf("z", "z", "A . 0|0", failed="q1"), validate=True)
    with pytest.raises(gt.ValidationError):
        gt.remap(first, vcf("b", "b", "A . 0|0", failed="q1"), partial=True, validate=True)


def test_the_proof_has_its_own_rules(monkeypatch):
    monkeypatch.setattr(adding, "padded_alike", lambda graph, batch, label: (graph, batch))
    monkeypatch.setattr(adding, "swapped_sites", lambda *sides: {})
    monkeypatch.setattr(side_by_side, "joined_filter", lambda ours, theirs: ours or theirs)
    monkeypatch.setattr(changes, "padding", lambda *sides: ({}, {}))
    monkeypatch.setattr(changes, "swaps", lambda *sides: {})
    long, deletion = vcf("l", "a b", LONG), bed("d", "a b", "CA C 1 0")
    for edit, first, second in [
        (gt.add_individuals, long, vcf("s", "y z", SHORT)),
        (gt.add_individuals, long, vcf("f", "y z", LONG, failed="q1")),
        (gt.add_individuals, deletion, bed("i", "y z", "C CA 1 0")),
        (gt.remap, long, vcf("u", "a b", SHORT)),
        (gt.remap, long, [gt.Update(9, "CA", "C", [0])]),
        (gt.remap, deletion, bed("j", "a b", "C CA 1 0")),
    ]:
        with pytest.raises(gt.ValidationError):
            edit(first, second, validate=True)


def test_polarized_updates_bring_their_source_ref_and_ancestral_allele():
    fixed = gt.remap(
        vcf("a", "a b", "CA C 0|1 0|0"), flipped(vcf("u", "a b", "C T 0|1 1|1")), validate=True
    ).grg
    assert fixed.sites_source_ref.tolist() == ["CA", "C"]
    assert fixed.sites_ancestral[1] == "T"
    assert copies(fixed) == {"C>T": [1, 2], "CA>C": [1, 0]}


def test_a_flipped_indel_of_the_updates_does_not_replace_a_snv():
    with pytest.raises(gt.InputError, match="Unpolarize the updates"):
        gt.remap(vcf("a", "a b", "C T 0|1 0|0"), flipped(vcf("u", "a b", SHORT)))


def test_partial_updates_may_name_everyone():
    first, updates = vcf("a", "a b", "A G 0|1 0|0"), vcf("u", "b a", "A T 0|1 0|0")
    assert copies(gt.remap(first, updates, partial=True, validate=True).grg) == {"A>T": [0, 1]}


@pytest.mark.parametrize("second", ["C CAT 1|0 0|0", "C T 0|1 0|1"])
def test_remap_takes_the_lines_that_convert_takes(second):
    source = vcf("c", "a b", "C T 1|0 0|1", second)
    fixed = gt.remap(vcf("a", "a b", "C G 1|1 0|1"), source, validate=True).grg
    assert copies(fixed) == copies(gt.convert(source))


@pytest.mark.parametrize("load", [str, gt.convert])
def test_a_graph_with_no_heterozygote_takes_unphased_updates(load):
    updates = load(vcf("u", "a b", "A G 0/1 1/1"))
    fixed = gt.remap(vcf("a", "a b", "A G 1|1 0|0"), updates, validate=True).grg
    assert copies(fixed) == {"A>G": [1, 2]} and not fixed.phased
    with pytest.raises(gt.InputError, match="unphased heterozygote"):
        gt.remap(vcf("h", "a b", "A G 1|0 0|0"), updates)


SITES = ["C T", "C CA", "C T,CA", "CA C", "CA TA,C", "CA CAA", "CAA CA", "CAA C", "CAA C,CA", "T C"]


def random_cohort(random, name, people, phased):
    """A file or a graph, perhaps polarized, of a few sites that may write one variant twice."""
    sites = {site.split()[0]: site for site in random.choice(SITES, random.integers(1, 3))}
    lines = []
    for site in sites.values():
        codes = [*map(str, range(site.count(",") + 2)), *["."] * random.integers(2)]
        calls = ("/|"[phased].join(random.choice(codes, 2)) for _ in people.split())
        lines.append(" ".join([site, *calls]))
    source = vcf(name, people, *lines, failed=random.choice([".", "PASS", "q1", "q2"]))
    if not phased and random.random() < 0.5:
        pairs = (site.split(",")[0] for site in sites.values())
        dosages = (" ".join(random.choice(list("012"), len(people.split()))) for _ in sites)
        source = bed(name, people, *map("{} {}".format, pairs, dosages))
    if random.random() < 0.3:
        return gt.polarize(source, {9: str(random.choice(["C", "CA", "T"]))}, indels=True).grg
    return gt.convert(source) if random.random() < 0.5 else source


@pytest.mark.parametrize("seed", range(int(os.environ.get("SPELLINGS", "20"))))
def test_the_edits_agree_with_the_proof(seed):
    random, phased = np.random.default_rng(seed), seed % 2
    first = random_cohort(random, "a", "a b c", phased)
    update = gt.Update(9, *random.choice(SITES).split(",")[0].split(), [])
    for edit, second, options in [
        (
            gt.add_individuals,
            random_cohort(random, "b", "y z", phased),
            {"absent": ["ref", "missing"][seed % 4 // 2]},
        ),
        (gt.remap, random_cohort(random, "u", "a b c", phased), {}),
        (gt.remap, random_cohort(random, "p", "b", phased), {"partial": True}),
        (gt.remap, [update], {}),
    ]:
        with contextlib.suppress(gt.InputError):
            assert edit(first, second, validate=True, **options).validation.ok
