"""Ancestral alleles from outgroups: right, honest, the same from every source, and carried on."""

import gzip
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from cohorts import in_format
from conftest import cli, needs, quietly

import grg_tskit as gt
from grg_tskit.ancestral.inference import haplotypes
from grg_tskit.core.arrays import pack_bits
from grg_tskit.edits import polarize as polarization

sys.path.append(str(Path(__file__).parents[2] / "simulations"))
import inferring as benchmark

OUTGROUPS, INGROUP, LENGTH = ["out0", "out1"], [f"in{n}" for n in range(20)], 700_000


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("outgroups") / "all.vcf"
    truth = benchmark.simulate(benchmark.Case((2.9e6, 6.2e6), 0.2), LENGTH, 1, path)
    return path.read_text(), truth, gt.infer_ancestral(path, outgroup=OUTGROUPS)


@pytest.fixture(autouse=True)
def found(simulated, tmp_path, monkeypatch):
    """The working directory has everyone in all.vcf, and the ingroup in in.vcf."""
    monkeypatch.chdir(tmp_path)
    Path("all.vcf").write_text(simulated[0])
    columns("in.vcf", slice(9, -2))
    return simulated[2]


def rows(path="all.vcf"):
    return [line.split("\t") for line in Path(path).read_text().splitlines() if line[0] != "#"]


def columns(name, chosen, change=lambda row: row):
    """Some of the individuals. `change` may alter a line, or drop it."""
    lines = []
    for line in Path("all.vcf").read_text().splitlines():
        row = line.split("\t")
        if line[:2] != "##":
            row = row[:9] + row[chosen]
        if row := row if line[0] == "#" else change(row):
            lines.append("\t".join(row) + "\n")
    Path(name).write_text("".join(lines))
    return name


def sequence(number):
    letters = ["N"] * LENGTH
    for row in rows():
        if (call := row[number - 2][0]) != ".":
            letters[int(row[1]) - 1] = [row[3], *row[4].split(",")][int(call)]
    return "".join(letters)


def fastas(shift=0, contig="chr1"):
    for number, name in enumerate(OUTGROUPS):
        letters = sequence(number)[shift:]
        Path(f"{name}.fa").write_text(f">{contig}\n{letters.lower() if number else letters}\n")
    return [f"{name}.fa" for name in OUTGROUPS]


def maf(shift=0):
    """In blocks that go backwards, each with a gap in the reference. Every other is reversed."""
    texts, blocks, size = [sequence(0), sequence(1)], [], LENGTH // 7
    for start in range(LENGTH - size, -1, -size):
        parts = [text[start : start + size] for text in texts]
        parts = ["A" * 9 + "-" + "A" * (size - 9), *(f"{p[:9]}G{p[9:]}" for p in parts)]
        place, strand = start + shift, "+"
        if start // size % 2:
            parts = [part[::-1].translate(str.maketrans("ACGT", "TGCA")) for part in parts]
            place, strand = 2 * LENGTH - place - size, "-"
        others = (
            f"s {n}.x 0 {size + 1} + {size + 1} {p}\ni {n}.x N 0 C 0\n"
            for n, p in zip(OUTGROUPS, parts[1:], strict=True)
        )
        blocks.append(
            f"a\ns ref.1 {place} {size} {strand} {2 * LENGTH} {parts[0]}\n{''.join(others)}\n"
        )
    Path("a.maf.gz").write_bytes(gzip.compress(("##maf version=1\n" + "".join(blocks)).encode(), 1))
    return "a.maf.gz"


def assert_same(first, second):
    for name, column in first.site_table().items():
        assert np.array_equal(column, second.site_table()[name]), name


def judged(found, truth):
    sites = found.site_table()
    assert sites["position"].tolist() == list(truth)
    return sites["ancestral"] == [root for root, _ in truth.values()], sites["probability"]


def test_it_is_right_and_honest(simulated, found):
    is_right, claimed = judged(found, simulated[1])
    assert is_right.mean() > 0.95 and abs(claimed.mean() - is_right.mean()) < 0.02
    assert is_right[claimed >= 0.95].mean() > 0.985 and claimed.max() < 1
    assert found.outgroup_table()["covered"] == pytest.approx([0.8, 0.8], abs=0.04)
    assert (
        0.01
        < found.outgroup_table()["misleading"][0]
        < found.outgroup_table()["misleading"][1]
        < 0.1
    )


def test_a_near_outgroup_is_judged_by_a_far_one_and_else_refused():
    truth = benchmark.simulate(benchmark.Case((2e4, 1.2e6)), LENGTH, 2, Path("near.vcf"))
    is_right, claimed = judged(gt.infer_ancestral("near.vcf", outgroup=OUTGROUPS), truth)
    assert is_right.mean() > 0.97 and claimed.mean() < is_right.mean() + 0.01
    with pytest.raises(gt.InputError, match="share the ingroup's polymorphism"):
        gt.infer_ancestral("near.vcf", outgroup="out0", individuals=[*INGROUP, "out0"])


def test_a_file_without_third_alleles_does_not_inflate_the_top_of_the_spectrum():
    columns("two.vcf", slice(9, None), lambda row: "," not in row[4] and row)
    found = gt.infer_ancestral("two.vcf", outgroup=OUTGROUPS)
    assert found.outgroup_table()["misleading"].min() > 0.01


def test_few_sites_are_refused():
    columns("few.vcf", slice(9, None), lambda row: int(row[1]) < 150_000 and row)
    with pytest.raises(gt.InputError, match=r"cover only \d+ .* need 500"):
        gt.infer_ancestral("few.vcf", outgroup=OUTGROUPS)


def test_calls_without_their_rare_variants_are_refused_whoever_filtered_them():
    gt.subset("all.vcf", maf=0.1).export("common.vcf")
    with pytest.raises(gt.InputError, match="rare variants train the model"):
        gt.infer_ancestral("common.vcf", outgroup=OUTGROUPS)
    assert "train the model" in cli("infer-ancestral all.vcf a.vcf --outgroup out0 --maf 0.1").err


def test_inbred_lines_have_no_singletons_and_are_taken(simulated):
    def doubled(row):
        return row[:9] + [f"{call[0]}|{call[0]}" for call in row[9:-2]] + row[-2:]

    columns("inbred.vcf", slice(9, None), doubled)
    table = gt.infer_ancestral("inbred.vcf", outgroup=OUTGROUPS).site_table()
    truth = [simulated[1][position][0] for position in table["position"]]
    assert np.mean(table["ancestral"] == truth) > 0.9


def test_the_same_letters_give_the_same_answer(found):
    vcf = columns("out.vcf", slice(-2, None))
    for files in fastas(), [maf()], [vcf], [in_format(vcf, "out.bcf")]:
        assert_same(gt.infer_ancestral("in.vcf", outgroup_files=files), found)
    mixed = {"outgroup": "out0", "outgroup_files": "out1.fa", "individuals": [*INGROUP, "out0"]}
    assert_same(gt.infer_ancestral("all.vcf", **mixed), found)
    groups = dict.fromkeys(INGROUP, "P") | {"out0": "near", "out1": "far"}
    assert_same(gt.infer_ancestral("all.vcf", outgroup=["near", "far"], populations=groups), found)
    assert_same(gt.infer_ancestral("in.vcf", outgroup_files=fastas(contig="chimp")), found)


def test_a_file_of_variants_only(found):
    vcf = columns("out.vcf", slice(-2, None), lambda row: row[9:] != ["0|0", "0|0"] and row)
    assert_same(gt.infer_ancestral("in.vcf", outgroup_files=[vcf], absent="ref"), found)
    columns(vcf, slice(-2, None), lambda row: any(call[0] in "123" for call in row[9:]) and row)
    for stated in {}, {"absent": "missing"}:
        with pytest.raises(gt.InputError, match=r"only variants.*--absent ref"):
            gt.infer_ancestral("in.vcf", outgroup_files=[vcf], **stated)
    columns("merged.vcf", slice(9, None), lambda row: [*row[:-1], row[-1].replace("0|0", ".|.")])
    with pytest.raises(gt.InputError, match=r"outgroup out1 .*only variants"):
        gt.infer_ancestral("merged.vcf", outgroup=OUTGROUPS)


def test_absent_ref_invents_no_contig():
    def halved(row):
        return ["1" if int(row[1]) < LENGTH / 2 else "2", *row[1:]]

    source = columns("two.vcf", slice(9, -2), halved)
    vcf = columns("out.vcf", slice(-2, None), lambda row: int(row[1]) < LENGTH / 2 and row)
    found = gt.infer_ancestral(source, outgroup_files=[vcf], absent="ref")
    assert found.outgroup_table()["covered"] == pytest.approx([0.4, 0.4], abs=0.1)


def test_ref_and_the_kind_of_input_change_nothing(found):
    polarized = gt.polarize("all.vcf", found).grg
    assert_same(again := gt.infer_ancestral(polarized, outgroup=OUTGROUPS, threads=1), found)
    again.write_vcf("again.vcf"), found.write_vcf("first.vcf")
    assert Path("again.vcf").read_text() == Path("first.vcf").read_text()


def test_a_genome_has_one_model_also_on_workers():
    def halved(row):
        return ["1" if int(row[1]) < LENGTH / 2 else "2", *row[1:]]

    source = columns("two.vcf", slice(9, -2), halved)
    files = [columns("out.vcf", slice(-2, None), halved)]
    genome = gt.convert(source, folder="g")
    found = gt.infer_ancestral(source, outgroup_files=files)
    with ThreadPoolExecutor(1) as pool:
        assert_same(gt.infer_ancestral(genome, outgroup_files=files, executor=pool), found)
    assert set(
        quietly(gt.infer_ancestral, genome, outgroup_files=files, contigs=["2"]).site_table()[
            "contig"
        ]
    ) == {"2"}
    found.write_vcf("aa.vcf.gz")
    for folder, ancestral in ("held", found), ("read", "aa.vcf.gz"):
        made = gt.polarize(genome, ancestral, folder=folder, min_probability=0.9, validate=True)
        one = gt.polarize(genome, ancestral, contig="2", min_probability=0.9).grg
        assert made["2"] == one and np.nanmin(one.sites_ancestral_probability) >= np.float32(0.9)
    assert Path("held/2.grg").read_bytes() == Path("read/2.grg").read_bytes()


@pytest.mark.parametrize("call", ["{0}", "{0}/{1}", "{0}|."])
def test_haploid_unphased_and_half_missing_calls(simulated, call):
    columns("a.vcf", slice(9, None), lambda r: r[:9] + [call.format(*c.split("|")) for c in r[9:]])
    sites = quietly(gt.infer_ancestral, "a.vcf", outgroup=OUTGROUPS).site_table()
    roots = [simulated[1][position][0] for position in sites["position"].tolist()]
    assert len(roots) > 900 and np.mean(sites["ancestral"] == roots) > 0.93


def test_three_alleles_twenty_outgroups_and_sites_that_get_none():
    random, names = np.random.default_rng(1), [f"o{n}" for n in range(20)]
    calls = np.zeros((1603, 30), int)
    calls[:, :10] = random.random((1603, 10)) < 0.1
    calls[:600, 0], calls[600], calls[601, :10] = 1, [0] * 5 + [1] * 3 + [2] * 22, 1
    calls[603:] = [0] * 10 + [1] * 20  # These show that the outgroups are far.
    alleles = [["A", "G"]] * 600 + [["A", "C", "T"], ["A", "C"], ["A", "AT"]] + [["A", "G"]] * 1000
    alleles[0], calls[0, -1] = ["A", "G", "T"], 2
    grg = gt.from_genotypes(
        calls, range(1, 1604), alleles, ploidy=1, individual_names=[*"abcdefghij", *names]
    )
    sites = quietly(gt.infer_ancestral, grg, outgroup=names).site_table()
    assert sites["position"][-1] == 601 and sites["ancestral"].tolist() == ["A"] * 600 + ["T"]
    with pytest.raises(gt.InputError, match="1 to 20"):
        gt.infer_ancestral(grg, outgroup=[*names, "a"])


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (lambda: fastas(contig="chr2"), "no letter at any.*has contig chr2"),
        (
            lambda: [
                columns("o.vcf", slice(-2, None), lambda r: [r[0], str(int(r[1]) - 1), *r[2:]])
            ],
            r"moved by \+1",
        ),
        (lambda: [maf(shift=1)], "--zero-based"),
        (lambda: [columns("o.vcf", slice(-1, None), lambda r: [*r[:9], "."])], "no letter at any"),
        (lambda: ["all.vcf"], "22 individuals"),
        (lambda: [__file__], "a FASTA, a MAF"),
        (lambda: [], "1 to 20"),
    ],
)
def test_a_source_that_does_not_fit_is_refused(files, cause):
    with pytest.raises(gt.InputError, match=cause):
        quietly(gt.infer_ancestral, "in.vcf", outgroup_files=files())


def test_a_dense_sequence_that_is_off_by_one(found):
    def filled(path, before):
        header, letters = Path(path).read_text().upper().split()
        bases = np.random.default_rng(1).choice(list("ACGT"), len(letters))
        sites = {int(row[1]) - 1 for row in rows()}
        text = "".join(
            a if n in sites else b for n, (a, b) in enumerate(zip(letters, bases, strict=True))
        )
        Path(path).write_text(f"{header}\n{before}{text}\n")
        return path

    files = [filled(path, "A") for path in fastas()]
    with pytest.raises(gt.InputError, match=r"one letter further on.*--zero-based"):
        gt.infer_ancestral("in.vcf", outgroup_files=files)
    assert_same(gt.infer_ancestral("in.vcf", outgroup_files=files, zero_based=True), found)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("s r.1 0 2 + 9 AC\ns o.1 0 2 + 9 A", "line 3: its letters are not 2"),
        ("s r.1 0 2 + 9 AC\ns o.1 0 1 + 9 A", "line 3: it is not as long"),
        (
            "s r.1 0 1 + 9 A\ns o.1 0 1 + 9 A\na\ns o.1 0 1 + 9 A\ns r.1 1 1 + 9 A",
            "starts with 'o'",
        ),
        ("s r.1 0 x + 9 AC", "line 2: expected"),
    ],
)
def test_a_broken_alignment_is_refused(text, cause):
    Path("a.maf").write_text(f"a\n{text}\n")
    with pytest.raises(gt.FileFormatError, match=cause):
        gt.infer_ancestral("in.vcf", outgroup_files=["a.maf"])


def test_the_haplotype_kernel_beside_its_twin():
    random = np.random.default_rng(1)
    minor = random.random((12, 80)) < random.random((12, 1)) / 2
    minor[3], minor[5] = minor[2], minor[4] | minor[6]
    major, derived = ~minor & (random.random((12, 80)) > 0.05), random.random(12)
    unphased = (minor.reshape(12, -1, 2).any(2) & major.reshape(12, -1, 2).any(2)).repeat(2, 1)
    unphased[:8] = False
    bits = (np.array([pack_bits(row) for row in flags]) for flags in (minor, major, unphased))
    weights, sums = random.random((1, 101)), np.zeros((12, 1, 2, 4))
    haplotypes._sum_neighbours(haplotypes._Common(*bits, derived), 0, weights, sums)
    expected = np.zeros_like(sums)
    for site, other in np.argwhere(~np.eye(12, dtype=bool)):
        hidden = unphased[site] & unphased[other]
        table = np.array(
            [[np.sum(a[site] & b[other] & ~hidden) for b in (major, minor)] for a in (minor, major)]
        )
        if (totals := table.sum(axis=1) + hidden.sum() / 2).all():
            shares = table / totals[:, None]
            for side, (own, theirs) in enumerate([shares, shares[::-1]]):
                chances = (own[::-1] < 0.02) * [1 - derived[other], derived[other]]
                terms = (
                    own.prod(),
                    own.min() >= 0.02 > theirs.min(),
                    chances @ (theirs >= 0.02),
                    chances @ (theirs < 0.02),
                )
                expected[site, 0, side] += weights[0, abs(site - other)] * np.array(terms)
    assert np.allclose(sums, expected) and expected.any(axis=(0, 1, 2)).all()


def test_haplotypes_help_where_no_outgroup_has_a_letter(simulated):
    columns("a.vcf", slice(9, None), lambda row: row if int(row[1]) % 2 else [*row[:-2], ".", "."])
    right = [
        judged(
            quietly(gt.infer_ancestral, "a.vcf", outgroup=OUTGROUPS, haplotypes=flag), simulated[1]
        )[0].mean()
        for flag in (False, True)
    ]
    assert right[1] > right[0] + 0.01


def probabilities(grg):
    return dict(
        zip(grg.sites_position.tolist(), grg.sites_ancestral_probability.tolist(), strict=True)
    )


def test_the_probability_outlasts_every_edit(found):
    sites = found.site_table()
    expected = dict(zip(sites["position"].tolist(), sites["probability"].tolist(), strict=True))
    gt.polarize("in.vcf", found, validate=True).grg.dump("a.grg")
    left = gt.subset("a.grg", region=(0, LENGTH // 2), validate=True)
    first = gt.subset(left, individuals=INGROUP[:10], keep_sites=True)
    batch = gt.convert("in.vcf", individuals=INGROUP[10:])
    gt.load("a.grg").write_vcf("out.vcf")
    for grg in (
        gt.unpolarize("a.grg", validate=True).grg,
        gt.optimize("a.grg", validate=True),
        gt.remap(left, "a.grg", validate=True).grg,
        gt.add_individuals(first, batch, ancestral=found, validate=True).grg,
        gt.merge(gt.split("a.grg", window=LENGTH // 3)),
        quietly(gt.polarize, "out.vcf", "out.vcf", validate=True).grg,
        gt.polarize("in.vcf", in_format("out.vcf", "out.bcf")).grg,
    ):
        assert probabilities(grg) == expected
    fewer = gt.subset("a.grg", exclude=INGROUP[:15], validate=True)
    assert np.array_equal(np.isnan(fewer.sites_ancestral_probability), fewer.sites_ancestral == "")
    again = gt.polarize("a.grg", (sites["position"], sites["ancestral"]), validate=True).grg
    assert np.isnan(again.sites_ancestral_probability).all()


def test_min_probability_is_remembered_and_proved(found, monkeypatch):
    result = gt.polarize("in.vcf", found, min_probability=0.95, validate=True)
    assert (
        result.sites.counts()["unknown"]
        == np.sum(found.site_table()["probability"] < np.float32(0.95))
        > 0
    )
    result.grg.dump("a.grg")
    assert gt.validate("a.grg", "in.vcf", ancestral=found, strict=True).ok
    assert not gt.validate("a.grg", "in.vcf", ancestral=found, min_probability=0, strict=True).ok
    with pytest.raises(gt.InputError, match="no AA_prob"):
        gt.polarize("in.vcf", fastas()[0], min_probability=0.5)
    real = polarization.Labels.of_floats
    monkeypatch.setattr(
        polarization, "Labels", type("Wrong", (), {"of_floats": lambda p: real(p / 2)})
    )
    with pytest.raises(gt.ValidationError, match="probability"):
        gt.polarize("in.vcf", found, validate=True)


def other_tools_file(*infos):
    """With no samples and no declarations, which `write_cohort` cannot leave out."""
    header = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
    lines = (f"1\t{n}\t.\t{alleles}\t.\t.\t{info}\n" for n, (alleles, info) in enumerate(infos, 1))
    Path("aa.vcf").write_text(header + "".join(lines))
    return "aa.vcf"


def test_another_tools_probabilities_and_the_expected_spectrum():
    calls = [[1, 0, 0, 0], [1, 1, 1, 0], [1, 0, 0, -1], [1, 2, 2, 0], [0, 0, 1, 1], [0, 0, 0, 1]]
    alleles = [["A", "C"]] * 3 + [["A", "C", "G"], ["A", "C"], ["A", "AT"]]
    grg = gt.from_genotypes(calls, range(1, 7), alleles, contig="1")
    infos = [
        "AA=A;AA_prob=0.75",
        "AA=C;AA_post=0,1;AA_prob=9.5e-1",
        "AA=A;AA_prob=.5",
        "AA=A;AA_prob=0.25",
        "AA=C",
    ]
    source = other_tools_file(*(("A\tC,G", info) for info in infos), ("A\tAT", "AA=AT;AA_prob=0.5"))
    strict = gt.polarize(grg, source, min_probability=0.95, indels=True, validate=True)
    assert strict.sites.outcome.tolist() == ["unknown", "flipped", *["unknown"] * 4]
    polarized = gt.polarize(grg, source, indels=True, validate=True).grg
    expected = [0, 0.75 + 0.95 + 0.75 + 0.75 + 0.5, 0.5 + 1, 0.25 + 0.05 + 0.5, 0]
    options = {"polarised": True, "span_normalise": False, "expected": True}
    for each in polarized, gt.unpolarize(polarized).grg:
        called = gt.subset(each, max_missing=0)
        assert called.allele_frequency_spectrum(**options) == pytest.approx(expected)
    assert polarized.allele_frequency_spectrum(project=2, **options)[1] == pytest.approx(
        0.5 * 3 + 2 / 3 + (0.75 + 0.75) / 2 + 0.5 * 2 / 3 + 2 / 3
    )
    with pytest.raises(gt.InputError, match="unfolded"):
        polarized.allele_frequency_spectrum(expected=True)
    with pytest.raises(gt.InputError, match="no site of the graph has an ancestral probability"):
        grg.allele_frequency_spectrum(**options)
    with pytest.raises(gt.InputError, match="position 1: AA_prob is '95'"):
        gt.polarize(grg, other_tools_file(("A\tC", "AA=A;AA_prob=95")))


@needs("bcftools")
def test_the_command(found):
    line = "infer-ancestral in.vcf aa.vcf.gz --outgroup-file {} --outgroup-file {} --plot a.png"
    ran = cli(line.format(*fastas()))
    assert ran.status == 0 and "Outgroup out1.fa" in ran.out and Path("a.png").exists()
    query = subprocess.check_output(
        ["bcftools", "query", "-f", "%AA %AA_prob\n", "aa.vcf.gz"], text=True
    )
    assert query.split()[::2] == found.site_table()["ancestral"].tolist()
    assert np.array_equal(np.float32(query.split()[1::2]), found.site_table()["probability"])
    ran = cli("infer-ancestral all.vcf b.vcf --outgroup out0 out1 --no-haplotypes --json")
    assert [row["outgroup"] for row in json.loads(ran.out)["outgroups"]] == OUTGROUPS
    assert cli("infer-ancestral in.vcf out0.fa --outgroup-file out0.fa -f").status == 2


def test_the_plot_shows_the_spectra_and_how_sure_the_sites_are(drawn):
    inferred = gt.infer_ancestral("all.vcf", outgroup=OUTGROUPS, plot="a.png")
    sure = inferred.site_table()["probability"]
    spectra, levels = drawn[0].axes
    drawn = {line.get_label(): line.get_data().values for line in spectra.patches}
    assert [label.split()[0] for label in drawn] == ["ALT", "Where", "Expected,"]
    assert [sites.sum() for sites in drawn.values()] == pytest.approx([len(sure)] * 3)
    expected = drawn["Expected, by the inference"]
    assert expected[0] > expected[2] > expected[20]
    heights = [bar.get_height() for bar in levels.patches]
    assert sum(heights) == pytest.approx(100)
    assert sum(heights[4:]) == pytest.approx(100 * np.mean(sure >= np.float32(0.95)))
    assert levels.get_xticklabels()[4].get_text() == "0.95"


def test_the_whole_path_on_real_birches(shared):
    source = shared("birch_with_outgroups.vcf.gz")
    assert cli(f"infer-ancestral {source} aa.vcf.gz --outgroup ERR2103730 ERR2103731").status == 0
    ran = cli(f"polarize {source} g --all-contigs --ancestral aa.vcf.gz --validate")
    assert "passed, strict" in ran.out
    ran = cli("sfs g --expected --resolved --project 20 --format dadi")
    spectrum = np.array(ran.out.splitlines()[1].split(), float)
    assert len(spectrum) == 21 and spectrum[1] > spectrum[2] > spectrum[5] > spectrum[15]
