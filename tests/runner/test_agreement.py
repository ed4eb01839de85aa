"""A genome in small pieces gives what its graphs give: bytes, warnings, refusals and proofs."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import AWKWARD, cli, quietly
from genomes import NAMES, contents, lines, mixed, write

import grg_tskit as gt
from grg_tskit.core.bases import Bases
from grg_tskit.core.stretches import Stretches
from grg_tskit.edits import polarize as polarization
from grg_tskit.formats import pieces as parts
from grg_tskit.runner import joining
from grg_tskit.runner.publishing import Stage


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outcome(step, *inputs, **options):
    """A step's result or its error, and its warnings, each without the name of a contig."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = step(*inputs, **options)
        except gt.GRGError as error:
            result = type(error), re.sub("^stopped at contig '.*?': ", "", str(error))
    return result, {re.sub(r"^contig .*?: ", "", str(warning.message)) for warning in caught}


def stored(result):
    getattr(result, "grg", result).dump("one.grg")
    return Path("one.grg").read_bytes()


def assert_agree(step, source, contigs, *inputs, **options):
    """Return the genome, or None if the step was refused."""
    options["validate"] = True
    whole, warned = outcome(step, source, *inputs, folder="out", force=True, **options)
    each = {name: outcome(step, source, *inputs, contig=name, **options) for name in contigs}
    if refusals := [result for result, _ in each.values() if isinstance(result, tuple)]:
        assert whole in refusals
        return None
    assert warned == set().union(*(own for _, own in each.values()))
    for name, (result, _) in each.items():
        assert whole[name].provenances == getattr(result, "grg", result).provenances
        assert stored(whole[name]) == stored(result)
        assert result.validation.ok and whole.summaries[name]["validated"]
    assert sorted(whole) == sorted(contigs)
    return whole


def renamed(path, name):
    Path(name).write_text(re.sub(r"\ts(\d)", r"\tz\1", Path(path).read_text()))
    return name


def assert_every_edit_agrees(source, contigs, batch, ancestral):
    if assert_agree(gt.convert, source, contigs) is None:
        return
    assert_agree(gt.polarize, source, contigs, ancestral, allow_mismatch=True)
    quietly(gt.polarize, source, ancestral, folder="g", allow_mismatch=True)
    assert_agree(gt.unpolarize, "g", contigs)
    assert_agree(gt.optimize, "g", contigs, rounds=1)
    assert_agree(gt.remap, "g", contigs, source)
    assert_agree(gt.add_individuals, "g", contigs, batch, absent="ref")
    assert_agree(gt.subset, "g", contigs, individuals=[0], keep_sites=True)
    assert_agree(gt.subset, source, contigs, individuals=[0], keep_sites=True)
    options = {"ancestral": ancestral, "allow_mismatch": True, "strict": True}
    whole, _ = outcome(gt.validate, "g", source, **options)
    for name in contigs:
        assert whole.contigs[name] == outcome(gt.validate, "g", source, contig=name, **options)[0]
    assert whole.ok


def test_contigs_whose_pieces_differ():
    source = write(Path("a.vcf"), mixed())
    contigs = list(dict.fromkeys(line.split("\t")[0] for line in mixed()))
    assert_every_edit_agrees(source, contigs, renamed(source, "b.vcf"), source)


# The caterpillar is about depth, which no way of running a job changes, and it is slow.
@pytest.mark.parametrize("name", [name for name in AWKWARD if name != "caterpillar"])
def test_awkward_inputs(name, monkeypatch):
    """As a VCF in about four pieces a contig, or as trees if a VCF cannot hold the case."""
    grg, contigs = quietly(gt.from_tree_sequence, AWKWARD[name]), ["1", "2"]
    monkeypatch.setattr(parts, "PIECE_BP", (grg.sequence_length // 4 + 1,) * 2)
    pairs = zip(grg.mutations_position.tolist(), grg.mutations_alt, strict=True)
    letters = {position: alt for position, alt in pairs if alt in tuple("ACGT")}
    rows = (f"{contig}\t{at}\t{alt}\n" for contig in contigs for at, alt in letters.items())
    Path("ancestor.tsv").write_text("chrom\tpos\tancestral\n" + "".join(rows))
    others = [f"other{index}" for index in range(grg.num_individuals)]
    for folder, names in ("trees", None), ("batch", others):
        Path(folder).mkdir()
        for contig in contigs:
            own = quietly(gt.convert, AWKWARD[name], individual_names=names, contig=contig)
            own.dump(f"{folder}/{contig}.grg")
        quietly(gt.convert, folder, folder=f"{folder}_genome")
    written, _ = outcome(gt.load_genome("trees_genome").write_vcf, "a.vcf")
    source = "a.vcf" if written is None and grg.num_sites else "trees_genome"
    if letters:
        assert_every_edit_agrees(source, contigs, "batch_genome", "ancestor.tsv")
    else:
        assert assert_agree(gt.convert, source, contigs) is not None
        assert assert_agree(gt.optimize, source, contigs) is not None


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(parts, "PIECE_BP", (10, 10))
    body = [x for c in "12" for x in lines(c, positions=range(1, 200))]
    # As in real data, an ancestral allele is one of its site's.
    return write(Path("a.vcf.gz"), [re.sub(r"(\tA\t(.).*AA=)[CG]", r"\1\2", x) for x in body])


def fasta(letters):
    Path("a.fa").write_text(f">1\n{letters}\n>2\n{letters}\n")
    return "a.fa"


@pytest.mark.parametrize(
    ("letters", "refusal"),
    [("ACGT" * 50, "another chromosome"), ("TC" + "GC" * 99, "--zero-based"), ("CG" * 20, None)],
)
def test_a_source_is_judged_by_the_whole_contig(small_pieces, letters, refusal):
    genome = assert_agree(gt.polarize, small_pieces, "12", fasta(letters))
    result, warned = outcome(gt.polarize, small_pieces, "a.fa", contig="1")
    if refusal is None:
        assert genome is not None
        assert warned == {
            "a.fa: 159 of 199 sites lie beyond the sequence (positions 1 to 40), so are unknown"
        }
    else:
        assert refusal in result[1]


def test_contigs_too_small_to_judge_add_up():
    names = [f"s{number}" for number in range(40)]
    source = write(Path("a.vcf"), [x for c in names for x in lines(c, positions=[1, 2])])
    Path("a.fa").write_text("".join(f">{name}\nTA\n" for name in names))
    with pytest.raises(gt.InputError, match="only 50% of the 80 sites"):
        gt.polarize(source, "a.fa", folder="g")
    gt.polarize(source, "a.fa", folder="g", allow_mismatch=True, force=True)
    found = gt.validate("g", source, ancestral="a.fa")
    assert [difference.kind for difference in found.differences] == ["coordinates"]


@pytest.mark.parametrize("where", [{"contig": "1"}, {"folder": "g"}])
def test_a_source_that_knows_no_site_proves_nothing(small_pieces, where):
    with pytest.raises(gt.ValidationError, match="proves nothing"):
        quietly(gt.polarize, small_pieces, fasta("N" * 200), validate=True, **where)


def test_the_result_of_pieces_is_that_of_the_whole(small_pieces, monkeypatch):
    def polarized(name):
        files = {"report": f"{name}.tsv", "plot": f"{name}.png"}
        options = {"contig": "1", "coalescences": True, "drop_unresolved": True, "validate": True}
        return gt.polarize(small_pieces, small_pieces, **options, **files)

    cut = polarized("cut")
    monkeypatch.setattr(parts, "PIECE_BP", (1000, 1000))
    whole = polarized("whole")
    assert cut.grg.provenances[0]["parameters"]["num_pieces"] == 20
    assert gt.validate(cut.grg, whole.grg, strict=True).ok
    assert list(cut.sites) == list(whole.sites)
    assert cut.mutation_map.tolist() == whole.mutation_map.tolist()
    assert cut.mutation_sign.tolist() == whole.mutation_sign.tolist()
    assert (cut.stats.num_sets, cut.validation) == (whole.stats.num_sets, whole.validation)
    assert cut.new_nodes == range(cut.grg.num_samples, cut.grg.num_nodes)
    assert cut.grg.num_edges <= 1.25 * whole.grg.num_edges
    for ending in ("tsv", "png"):
        assert Path(f"cut.{ending}").read_bytes() == Path(f"whole.{ending}").read_bytes()


def test_a_genomes_report_is_its_graphs_also_when_resumed(small_pieces, monkeypatch, drawn):
    line = f"polarize {small_pieces} g --all-contigs --ancestral {small_pieces} --report g.tsv"
    with monkeypatch.context() as patched:
        patched.setattr("grg_tskit.runner.judging.Judge.judge_job", lambda judge: 1 / 0)
        assert cli(f"{line} --plot g.png").status == 70
    assert not Path("g.tsv").exists()
    with monkeypatch.context() as patched:
        patched.setattr(polarization, "map_flips", None)
        assert cli(f"{line} --plot g.png --resume").status == 0
    each = []
    for contig in "12":
        gt.polarize(small_pieces, small_pieces, contig=contig, report="one.tsv", plot="one.png")
        header, *rows = Path("one.tsv").read_text().splitlines()
        each += rows
    assert Path("g.tsv").read_text().splitlines() == [header, *each]
    whole, *own = ([s.get_data().values for s in figure.axes[0].patches] for figure in drawn)
    assert np.sum(whole) > 0 and np.array_equal(whole, np.sum(own, axis=0))


def spoiled(tables):
    mutations = replace(tables.mutations, node=tables.mutations.node[::-1].copy())
    return replace(tables, mutations=mutations)


@pytest.mark.parametrize("where", [{"contig": "1"}, {"folder": "g"}])
@pytest.mark.parametrize("on_workers", [False, True])
def test_a_wrong_piece_is_caught(small_pieces, monkeypatch, where, on_workers):
    def finish(edit, real=polarization.finish_edit):
        tables, stats = real(edit)
        return spoiled(tables) if 55 in tables.mutations.position else tables, stats

    monkeypatch.setattr(polarization, "finish_edit", finish)
    with ThreadPoolExecutor(1) as pool, pytest.raises(gt.ValidationError, match="position 5"):
        executor = pool if on_workers else None
        gt.polarize(small_pieces, small_pieces, validate=True, executor=executor, **where)
    assert not Path("g").exists()


@pytest.mark.parametrize("where", [{"contig": "1"}, {"folder": "g"}])
def test_a_wrong_join_is_caught(small_pieces, monkeypatch, where):
    def take(nodes, piece, real=joining._Nodes.take):
        made = (piece := real(nodes, piece)).result
        return piece._replace(result=made._replace(tables=spoiled(made.tables)))

    monkeypatch.setattr(joining._Nodes, "take", take)
    with pytest.raises(gt.ValidationError, match="joined graph differs"):
        gt.convert(small_pieces, validate=True, **where)


@pytest.mark.parametrize("name", ["uncalled", "dropped", "is_known"])
def test_wrong_bases_of_a_join_are_caught(small_pieces, monkeypatch, name):
    def join(parts, are_gaps, real=joining.Coverage.join):
        wrong = True if name == "is_known" else Stretches.over(Bases.of([5000, 5001]))
        return replace(real(parts, are_gaps), **{name: wrong})

    monkeypatch.setattr(joining.Coverage, "join", join)
    with pytest.raises(gt.ValidationError, match="joined graph differs"):
        gt.convert(small_pieces, validate=True, contig="1")


@pytest.mark.parametrize("on_workers", [False, True])
def test_a_lost_piece_is_caught(small_pieces, monkeypatch, on_workers):
    def joined(edit, seed, contig, real=joining.joined):
        pieces = (piece for index, piece in enumerate(contig.pieces) if index != 3)
        return real(edit, seed, contig._replace(pieces=pieces))

    monkeypatch.setattr("grg_tskit.runner.runner.joined", joined)
    with ThreadPoolExecutor(1) as pool, pytest.raises(gt.GRGError, match=r"199 lines.* had 189"):
        gt.convert(small_pieces, folder="g", executor=pool if on_workers else None)


@pytest.mark.parametrize("on_workers", [False, True])
def test_every_line_is_built_or_counted(monkeypatch, on_workers):
    monkeypatch.setattr(parts, "PIECE_BP", (10, 10))
    without_gt = "{}\t{}\t.\tA\tC\t.\t.\t.\tPS" + "\t1" * len(NAMES) + "\n"
    all_ref = "1\t22\t.\tA\t.\t.\t.\t.\tGT" + "\t0|0" * len(NAMES) + "\n"
    body = [without_gt.format(1, 1), *lines("1", positions=[11, 12, 21]), all_ref]
    body += [without_gt.format(1, 45), without_gt.format(2, 5)]
    with ThreadPoolExecutor(1) as pool:
        options = {"folder": "g", "pass_only": True, "executor": pool if on_workers else None}
        genome, warned = outcome(gt.convert, write(Path("a.vcf.gz"), body), **options)
    counts = {c: (s["num_lines"], s["lines_left_out"]) for c, s in genome.summaries.items()}
    assert counts == {
        "1": (6, {"no_gt": 2, "filtered": 1, "no_variant": 1}),
        "2": (1, {"no_gt": 1}),
    }
    assert "3 no gt, 1 filtered, 1 no variant" in str(genome)
    assert any("2 lines, first this one, have no GT" in text for text in warned)


def test_a_stated_ploidy_is_that_of_the_whole_contig():
    source = write(Path("a.vcf"), lines("X", ["{}", "{}|{}", "{}"]))
    assert assert_agree(gt.convert, source, "X", ploidy=2, coalescences=True)["X"].has_coalescences
    assert assert_agree(gt.convert, source, "X", ploidy=1) is None


def test_large_pieces_are_read_again_in_one_more_pass(small_pieces, monkeypatch):
    monkeypatch.setattr(parts, "HELD_BYTES", 0)
    opened, real = [], parts.open_cohort
    monkeypatch.setattr(parts, "open_cohort", lambda path: opened.append(path) or real(path))
    assert gt.polarize(small_pieces, contig="2", outgroup=["s1"]).grg.num_sites == 199
    monkeypatch.setattr("grg_tskit.validation.proof.SMALL_CALLS", 0)
    assert gt.polarize(small_pieces, contig="2", outgroup=["s1"], validate=True).validation.ok
    assert len(opened) == 1


EDITS = {
    "convert": lambda **where: gt.convert("g", individuals=["s2", "s1"], **where),
    "unpolarize": lambda **where: gt.unpolarize("g", **where),
    "optimize": lambda **where: gt.optimize("g", **where),
    "subset": lambda **where: gt.subset("g", min_frequency=0.5, **where),
    "remap": lambda **where: gt.remap("g", "new.vcf", **where),
    "add": lambda **where: gt.add_individuals("g", "batch.vcf", ancestral="new.vcf", **where),
}


@pytest.mark.parametrize("name", EDITS)
def test_every_edit_runs_on_workers_and_resumes(small_pieces, monkeypatch, name):
    gt.polarize(small_pieces, small_pieces, folder="g")
    renamed(write(Path("new.vcf"), [x for c in "12" for x in lines(c, seed=3)[:2]]), "batch.vcf")
    EDITS[name](folder="whole", validate=True)
    with ThreadPoolExecutor(1) as pool:
        EDITS[name](folder="there", validate=True, executor=pool)
        there = EDITS[name](contig="2", validate=True, executor=pool)
        assert gt.validate("there", "whole", strict=True, executor=pool).ok
    assert contents(Path("there")) == contents(Path("whole"))
    assert stored(there) == Path("whole/2.grg").read_bytes()

    def add(stage, contig, *rest, real=Stage.add):
        added.append(contig)
        if added == ["1", "2"]:
            raise KeyboardInterrupt
        real(stage, contig, *rest)

    added = []
    monkeypatch.setattr("grg_tskit.runner.publishing.Stage.add", add)
    with pytest.raises(KeyboardInterrupt):
        EDITS[name](folder="cut", validate=True)
    EDITS[name](folder="cut", validate=True, resume=True)
    assert added == ["1", "2", "2"]
    assert contents(Path("cut")) == contents(Path("whole"))


def test_some_contigs_make_a_genome():
    source = write(Path("a.vcf"), [x for c in "123" for x in lines(c)])
    assert cli(f"convert {source} g --contig 3 --contig chr1 --validate").status == 0
    assert list(gt.load_genome("g")) == ["1", "3"]
    assert list(gt.optimize(gt.load_genome("g"), folder="one", contigs="3")) == ["3"]
    assert cli(f"validate g --source {source} --contig 1 --contig 3 --strict").status == 0
    assert "only the source has contig '2'" in cli(f"validate g --source {source}").out
    with pytest.raises(gt.InputError, match="no contig '7'"):
        gt.convert(source, folder="other", contigs=["1", "7"])
    with pytest.raises(gt.InputError, match="folder"):
        gt.convert(source, contigs=["1"])
