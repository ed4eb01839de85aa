import subprocess
from dataclasses import replace

import msprime
import numpy as np
import pytest
from cohorts import write_cohort
from conftest import cli, needs, quietly

import grg_tskit as gt
from grg_tskit.building import sources
from grg_tskit.edits import add as adding
from grg_tskit.edits import side_by_side
from grg_tskit.edits.site_matching import match_sites, with_same_alleles
from grg_tskit.topology.coalescences import counted_if
from grg_tskit.validation.outcomes import Rules
from grg_tskit.validation.proof import Checks, prove
from grg_tskit.validation.sources.joined import JoinedTruth

EITHER_WAY = pytest.mark.parametrize("absent", ["missing", "ref"])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def vcf(stem, *lines, contig="7", names=None):
    """A line is `POS ID REF ALT FILTER` and the calls."""
    names = names or [f"{stem}{index}" for index in range(len(lines[0].split()) - 5)]
    layout = {"columns": "POS ID REF ALT FILTER", "CHROM": contig, "lengths": {contig: 999}}
    return write_cohort(f"{stem}.vcf", names, *lines, **layout)


def random_vcf(stem, count, seed, ploidy=2, joint="|"):
    random, lines = np.random.default_rng(seed), []
    for position in np.flatnonzero(random.random(60) < 0.7) + 1:
        alts = random.permutation(list("CGT"))[: random.integers(1, 4)]
        codes = [".", *map(str, range(len(alts) + 1))]
        calls = random.choice(codes, (count, ploidy), p=random.dirichlet([0.4] * len(codes)))
        lines.append(f"{position} . A {','.join(alts)} . {' '.join(map(joint.join, calls))}")
    return vcf(stem, *lines)


def calls(grg):
    """By position, each individual's alleles."""
    order = list if grg.phased else sorted
    return {
        v.position: ["".join(order(call)) for call in v.states(".").reshape(-1, grg.ploidy)]
        for v in grg.variants()
    }


def added(grg, batch, **options):
    return quietly(gt.add_individuals, grg, batch, validate=True, **options).grg


def small():
    return vcf("a", "1 rs1 A C PASS 0|1 1|1", "2 . G T . 0|0 1|0")


def rows_of(path):
    with open(path) as file:
        return [line.split() for line in file if line[0] != "#"]


def bcftools(line):
    subprocess.run(["bcftools", *line.split()], check=True, capture_output=True)


@needs("bcftools")
@EITHER_WAY
@pytest.mark.parametrize(("old", "new", "joint"), [(40, 3, "|"), (3, 70, "|"), (9, 9, "/")])
def test_the_calls_are_those_of_bcftools_merge(absent, old, new, joint):
    for name in random_vcf("a", old, 1, joint=joint), random_vcf("b", new, 2):
        bcftools(f"view -Ob -o {name[0]}.bcf {name}")
        bcftools(f"index {name[0]}.bcf")
    bcftools(f"merge {'-0' * (absent == 'ref')} -o both.vcf a.bcf b.bcf")
    # It writes a half call as unphased, though in order, so its text is read here.
    both, order = {}, list if joint == "|" else sorted
    for row in rows_of("both.vcf"):
        alleles = dict(zip(".0123", [".", row[3], *row[4].split(",")], strict=False))
        both[int(row[1])] = ["".join(order(map(alleles.get, call[::2]))) for call in row[9:]]
    for batch in "b.vcf", "b.bcf":
        grown = added("a.vcf", batch, absent=absent)
        assert grown.phased == (joint == "|")
        assert calls(grown) == both


@EITHER_WAY
@pytest.mark.parametrize("joint", "|/")
@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_either_graph_may_be_polarized(absent, joint, ploidy, seed):
    random = np.random.default_rng(seed)
    graph = gt.from_vcf(random_vcf("a", 6, seed, joint=joint))
    batch = gt.from_vcf(random_vcf("b", 5, seed + 9, ploidy, joint))
    expected = calls(added(graph, batch, absent=absent))
    states = [{p: str(random.choice(list("ACGT"))) for p in range(1, 61)} for _ in range(2)]
    ours, theirs = (quietly(gt.polarize, *x).grg for x in zip((graph, batch), states, strict=True))
    for first, second in (ours, batch), (graph, theirs), (ours, theirs):
        grown = added(first, second, absent=absent)
        assert calls(grown) == expected
        refs = dict(zip(grown.mutations_position, grown.mutations_ref, strict=True))
        assert [refs[p] for p in first.mutations_position] == list(first.mutations_ref)
        assert set(grown.sites_source_ref) == {"A"}
    assert calls(added(ours, "b.vcf", absent=absent, ancestral=states[1])) == expected


def test_a_tree_sequence_as_the_batch(ts, grg):
    first, second = (
        ts.simplify(part, filter_sites=False) for part in np.split(ts.samples(), [220])
    )
    names = [f"old{index}" for index in range(110)]
    graph = gt.from_tree_sequence(first, individual_names=names, coalescences=True)
    grown = added(graph, second, absent="ref")
    assert calls(grown) == calls(grg)
    assert np.array_equal(grown.samples_population, grg.samples_population)
    counts = grown._tables.coalescences
    recounted = counted_if(True, replace(grown._tables, coalescences=None), False)
    assert counts.any()
    assert np.array_equal(counts, recounted.coalescences)


def test_a_site_where_the_whole_batch_has_ref_is_not_missing():
    graph, tables = small(), msprime.sim_ancestry(1, sequence_length=999).dump_tables()
    tables.sites.add_row(1, "A")
    tables.sites.add_row(5, "T")
    for batch in tables.tree_sequence(), vcf("b", "1 . A . . 0|0", "5 . T . . 0|0"):
        found = calls(added(graph, batch))
        assert (found[1], found[2]) == (["AC", "CC", "AA"], ["GG", "TG", ".."])


@EITHER_WAY
def test_a_batch_of_lower_ploidy_has_short_calls(absent):
    added(small(), vcf("b", "1 . A C . 1 0", "3 . A G . . 1"), absent=absent).write_vcf("out.vcf")
    rows = [row[11:] for row in rows_of("out.vcf")]
    assert (rows[0], rows[2]) == (["1", "0"], [".", "1"])


def test_a_haploid_batch_has_no_phase_to_lack():
    batch = gt.from_genotypes([[1]], [1], [["A", "C"]], ploidy=1, phased=False)
    assert calls(added(small(), batch))[1] == ["AC", "CC", "C."]


def test_populations_with_one_name_are_one():
    graph = gt.from_vcf(small(), populations={"a0": "X", "a1": "Y"})
    grown = added(graph, vcf("b", "1 . A C . 0|1 0|0"), populations={"b0": "Z", "b1": "X"})
    assert grown.samples_population[::2].tolist() == [0, 1, 2, 0]


def test_site_columns_and_the_ancestral_alleles_of_new_sites():
    graph = gt.polarize(small(), {1: "C"}).grg
    batch = vcf("b", "1 x A C q10 0|1", "2 rs2 G T q10 1|1", "3 rs3 A G PASS 0|1")
    assert list(added(graph, batch).sites_ancestral) == ["C", "", ""]
    grown = added(graph, batch, ancestral={1: "A", 2: "T", 3: "G"})
    assert list(grown.sites_ancestral) == ["C", "", "G"]
    assert (list(grown.mutations_ref), list(grown.sites_source_ref)) == (list("CGG"), list("AGA"))
    assert list(grown.mutations_identifier) == ["rs1", "rs2", "rs3"]
    assert list(grown.mutations_filter) == ["q10", "q10", "PASS"]
    assert [row[2] for row in calls(grown).values()] == ["AC", "TT", "AG"]


def test_ancestral_alleles_need_not_be_known_in_the_batch():
    graph = gt.polarize(small(), {1: "C", 2: "G"}).grg
    grown = added(graph, vcf("b", "3 . A G . 0|1"), ancestral={1: "C", 2: "G"})
    assert list(grown.sites_ancestral) == ["C", "G", ""]


@EITHER_WAY
def test_a_snv_and_an_indel_at_one_position(absent):
    graph = vcf("a", "1 . A C . 0|1", "1 . AT A . 1|0", "2 . G GT . 0|1", "3 . TA T . 1|1")
    batch = vcf("b", "1 . AT A . 1|1", "2 . G C . 1|0", "3 . T C . 0|1")
    fill = [".", "."] if absent == "missing" else None
    for first in graph, gt.polarize(graph, {1: "C"}).grg:
        assert [v.states(".").tolist() for v in added(first, batch, absent=absent).variants()] in (
            [
                *order([["A", "C", *(fill or "AA")], ["A", "AT", "A", "A"]]),
                ["G", "GT", "C", "G"],
                [*(fill or "TT"), "T", "C"],
                ["T", "T", *(fill or ["TA", "TA"])],
            ]
            for order in (list, reversed)
        )


@EITHER_WAY
@pytest.mark.parametrize("flips", [{2: "G"}, {1: "C"}, {1: "G"}])
@pytest.mark.parametrize("swapped", [False, True])
def test_mutations_of_a_site_with_different_missing_calls(absent, flips, swapped):
    """GRGL's files can have them."""
    lines = "1 . A C,G . 1|2 0|0 0|0", "2 . G T . 0|0 .|0 0|0", "3 . G T . 0|0 .|0 1|."
    tables = gt.from_vcf(vcf("b", *lines))._tables
    rows = replace(tables.mutations, missing=tables.mutations.missing[[2, 3, 2, 3]])
    odd = gt.GRG(replace(tables, mutations=rows))
    other = gt.polarize(vcf("a", "1 . A C,G,T . 1|3 2|.", "2 . G T . 0|0 1|0"), flips).grg
    first, second = (odd, other) if swapped else (other, odd)
    if 1 in flips and not swapped:
        with pytest.raises(gt.InputError, match="position 1 needs another REF"):
            added(first, second, absent=absent)
        first = gt.unpolarize(first).grg
    assert calls(added(first, second, absent=absent))[1] == calls(first)[1] + calls(second)[1]


@EITHER_WAY
@pytest.mark.parametrize(
    "ours", ["1 . A . . 0|.", "1 . A C . 1|.", "2 . A C . 1|.", "1 . A . . 0|0"]
)
@pytest.mark.parametrize(
    "theirs", ["1 . A . . .|0", "1 . A . . 0|0", "1 . A G . .|1", "1 . A . . 0"]
)
def test_sites_without_an_alt(absent, ours, theirs):
    graph = quietly(gt.from_vcf, vcf("a", ours))
    grown = added(graph, vcf("b", theirs), absent=absent)
    old = calls(graph).get(1, ["AA" if absent == "ref" else ".."])
    new = theirs.split()[-1].translate(str.maketrans("01", "AG", "|")).ljust(2, ".")
    assert calls(grown).get(1, ["AA", "AA"]) == [*old, new]


def test_threads_do_not_change_the_file(tmp_path):
    graph, batch = random_vcf("a", 50, 1), random_vcf("b", 150, 2)
    for threads in 1, 2:
        added(graph, batch, threads=threads).dump(f"{threads}.grg")
    assert (tmp_path / "1.grg").read_bytes() == (tmp_path / "2.grg").read_bytes()


@pytest.mark.parametrize("as_graph", [False, True])
@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        ("1 . A C . 0|1", {"names": ["a1"]}, "already has .*a1"),
        ("1 . A C . 0|1", {"contig": "8"}, "contig"),
        ("1 . A C . 0|1|1", {}, "has ploidy 3, but the graph has 2"),
        ("1 . A C . 0/1", {}, "unphased calls, but the graph is phased"),
        ("1 . G T . 0|1", {}, "position 1 .* another REF"),
    ],
)
def test_refusals_come_before_the_work(line, options, message, as_graph, monkeypatch):
    graph, batch = gt.from_vcf(small()), vcf("b", line, **options)
    batch = gt.from_vcf(batch) if as_graph else batch
    monkeypatch.setattr(adding, "grafted", None)
    if "REF" not in message:
        monkeypatch.setattr(adding, "map_flips", None)
    if "names" in options:  # The header says enough.
        monkeypatch.setattr(sources, "build", None)
    with pytest.raises(gt.InputError, match=message):
        gt.add_individuals(graph, batch, ancestral={1: "T"})


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("batch_samples", lambda origin: origin[::-1].copy()),
        ("joined_mutations", lambda joined: joined._replace(node=np.roll(joined.node, 1))),
        ("joined_mutations", lambda j: j._replace(missing=np.full_like(j.missing, -1))),
        ("joined_mutations", lambda j: j._replace(lacks_site=j.lacks_site[::-1])),
        ("joined_mutations", lambda j: j._replace(mutations=replace(j.mutations, filter=None))),
        ("joined_samples", lambda s: replace(s, individual_ids=s.individual_ids[::-1])),
    ],
)
def test_the_proof_finds_faults_in_the_joining(name, spoil, monkeypatch):
    function = getattr(adding, name)
    monkeypatch.setattr(adding, name, lambda *args: spoil(function(*args)))
    with pytest.raises(gt.ValidationError):
        added(small(), vcf("b", "1 . A C . 0|1 .|0", "3 . A G . 1|1 0|1"))


def test_the_command():
    graph, batch = small(), vcf("c", "1 . A C . 0|1", "3 . A G . 1|1")
    assert cli(f"add {graph} out.grg --batch {batch} --absent ref --validate").status == 0
    assert calls(gt.load("out.grg")) == calls(added(graph, batch, absent="ref"))
    again = cli(f"add out.grg more.grg --batch {batch}")
    assert again.status != 0
    assert "already has" in again.err


def test_filling_with_ref_gives_no_haplotype_that_does_not_exist():
    with_a_male = vcf("b", "1 . A C . 1 0|1")
    grown = gt.add_individuals(small(), with_a_male, absent="ref", validate=True).grg
    assert calls(grown) == {1: ["AC", "CC", "C.", "AC"], 2: ["GG", "TG", "G.", "GG"]}
    assert calls(gt.add_individuals(small(), with_a_male).grg)[2] == ["GG", "TG", "..", ".."]


@EITHER_WAY
def test_a_graph_without_heterozygotes_takes_an_unphased_batch(absent):
    graph = gt.from_vcf(vcf("a", "1 . A C . 1|1 0|0 1", "2 . G T . .|. 1|1 0"))
    assert graph.phased
    grown = added(graph, vcf("b", "1 . A C . 1/0", "2 . G T . 0/1"), absent=absent)
    assert not grown.phased
    assert calls(grown) == {1: ["CC", "AA", ".C", "AC"], 2: ["..", "TT", ".G", "GT"]}


@pytest.mark.parametrize("call", ["0|1", ".|1"])
def test_the_proof_finds_a_lost_phase(call, monkeypatch):
    graph, batch = vcf("a", "1 . A C . 1|1", f"2 . A C . {call}"), vcf("b", "1 . A C . 0/1")
    with pytest.raises(gt.InputError, match="Phase them first"):
        added(graph, batch)
    monkeypatch.setattr(side_by_side, "has_heterozygotes", lambda _: False)
    with pytest.raises(gt.ValidationError, match="phasing differs"):
        added(graph, batch)


def test_the_proof_can_expect_only_the_resolved_of_the_new_sites():
    graph = gt.from_vcf(small())
    lines = "2 . G T . 0|1", "3 . A G . 0|1", "4 . A G . 1|1"
    batch = quietly(gt.polarize, vcf("b", *lines), {3: "G"}).grg
    whole = added(graph, batch)

    def passes(grg, drops_unresolved):
        source = JoinedTruth(graph._tables, batch._tables, False, drops_unresolved)
        return bool(prove(grg._tables, lambda: source, Rules(strict=True), Checks(1)))

    resolved = whole.keep_intervals([[0, 4]])
    assert passes(whole, False) and passes(resolved, True)
    assert not passes(whole, True) and not passes(resolved, False)


def test_a_flipped_site_matches_after_its_source_ref_was_deleted():
    ours = gt.from_vcf(vcf("a", "1 . A C,G . 1|2", "2 . C G . 0|1"))._tables.mutations
    flipped = quietly(gt.polarize, vcf("b", "1 . T C,G . 1|2"), {1: "C"}).grg._tables.mutations
    theirs = flipped.take(~flipped.is_source_ref)
    with pytest.raises(gt.InputError, match="another REF"):
        match_sites(*with_same_alleles(ours, theirs), {}, "the batch")
    assert match_sites(*with_same_alleles(flipped, theirs), {}, "the batch").tolist() == [0]


def test_a_small_batch_is_added_without_factoring_the_old_edges(grg, monkeypatch):
    monkeypatch.setattr("grg_tskit.edits.add.factored", None)
    old, batch = (
        gt.subset(grg, individuals=r, keep_sites=True) for r in (range(146), range(146, 150))
    )
    grown = gt.add_individuals(old, batch, validate=True).grg
    assert gt.validate(grown, grg).ok and grown.num_edges < 1.1 * old.num_edges
