"""What a graph remembers of its sites: in memory, in the footer, and in the proof."""

import json
import pickle
import struct
import subprocess
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pygrgl
import pytest
import twins
from cohorts import ALL_COLUMNS, write_cohort
from conftest import quietly

import grg_tskit as gt
from grg_tskit.core.labels import Labels, digests_of, set_bytes, set_samples, texts_of
from grg_tskit.core.tables import LABELS
from grg_tskit.remapping.engine import finish_edit

LINES = [
    "X 5 rs1 A C . PASS . GT 0|1 1 1|.",
    "X 5 esv2 A G . q10;s5 . GT 1|0 0 0|.",
    "X 9 . AT A . . . GT 1|1 1 1|1",
]


def cohort(folder, lines=LINES, name="a.vcf"):
    return write_cohort(folder / name, "a b c", *lines, columns=ALL_COLUMNS, lengths={"X": 77})


def remembered(grg):
    names = [f"mutations_{name}" for name in ("alt", "identifier", "filter")]
    names += [f"sites_{name}" for name in ("ref", "source_ref", "ancestral")]
    return [" ".join(getattr(grg, name)) for name in names]


POLARIZED = ["A G AT", "rs1 esv2 ", "PASS q10;s5 ", "C A", "A AT", "C A"]


@pytest.fixture
def polarized(tmp_path):
    return gt.polarize(cohort(tmp_path), {5: "C", 9: "A"}, indels=True, validate=True).grg


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
def test_each_format_gives_the_columns(form, tmp_path):
    grg = gt.polarize(
        cohort(tmp_path, name=f"a.{form}"), {5: "C", 9: "A"}, indels=True, validate=True
    ).grg
    assert (remembered(grg), grg.contig_length) == (POLARIZED, 77)


def test_a_second_flip_keeps_each_id_with_its_allele(polarized):
    again = gt.polarize(polarized, {5: "G"}, validate=True).grg
    assert remembered(again)[:2] == ["A C AT", "esv2 rs1 "]
    back = gt.unpolarize(again, validate=True).grg
    assert remembered(back) == ["C G A", "rs1 esv2 ", "PASS q10;s5 ", "A AT", "A AT", "G A"]


def test_a_deleted_source_ref_comes_back(polarized):
    back = gt.unpolarize(polarized.delete_mutations([0]), validate=True).grg
    assert twins.sites_of(back)[5, "A"] == {"C": {1, 2, 4}, "G": {0}, None: {3, 5}}


def test_a_graph_that_was_never_polarized_gets_a_warning(grg):
    with pytest.warns(gt.GRGWarning, match="remembers no polarization"):
        assert gt.unpolarize(grg).grg == grg


def test_ids_lead_back_to_the_trees(ts, grg, workload):
    result = gt.polarize(grg.keep_samples([6, 7, 2, 3]), workload.sequence, drop_unresolved=True)
    assert result.grg.samples_source_node.tolist() == [6, 7, 2, 3]
    assert np.array_equal(ts.sites_position[result.grg.sites_source_id], result.grg.sites_position)
    assert result.grg.contig_length == ts.sequence_length
    assert gt.from_genotypes([[0, 1]], [1], ["AC"]).sites_source_id.tolist() == [-1]


def test_effect_sizes_follow_the_map_and_the_sign(grg):
    biallelic = grg.delete_mutations(np.bincount(grg.mutations_site)[grg.mutations_site] > 1)
    letters = dict(zip(biallelic.sites_position[::2], biallelic.mutations_alt[::2], strict=True))
    result, effects = gt.polarize(biallelic, letters), np.arange(biallelic.num_mutations)
    moved = np.zeros(len(effects))
    moved[result.mutation_map] = effects * result.mutation_sign
    shift = result.grg.linear_operator() @ moved - biallelic.linear_operator() @ effects
    assert np.allclose(shift, -effects[::2].sum())
    dropped = gt.polarize(biallelic, letters, drop_unresolved=True).mutation_map
    assert dropped[:4].tolist() == [0, -1, 1, -1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (["X 9 . A G . . . GT 0|1 0 0|0"], "Unpolarize the graph first"),
        (["X 9 . A AT . . . GT 0|1 0 0|0", "X 9 . AT A . . . GT 0|1 0 0|0"], "both its REFs"),
        (["X 5 . T G . . . GT 0|1 0 0|0"], "the graph's is 'C'"),
    ],
)
def test_updates_that_fit_no_orientation_are_refused(polarized, tmp_path, line, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.remap(polarized, cohort(tmp_path, line))


def test_a_line_without_an_alt_removes_a_site_only_in_the_sources_orientation(polarized, tmp_path):
    for ref, sites in (("A", 2), ("AT", 1)):
        path = cohort(tmp_path, [f"X 9 . {ref} . . . . GT 0|0 0|0 0|0"])
        assert gt.remap(polarized, path, validate=True).grg.num_sites == sites


def test_one_update_by_the_source_ref(polarized):
    edited = gt.remap(polarized, [gt.Update(5, "A", "C", [0, 4])], validate=True).grg
    assert list(next(edited.variants()).states()) == ["C", "A", "A", "N", "C", "N"]
    assert remembered(edited) == POLARIZED


@pytest.mark.parametrize("name", LABELS)
@pytest.mark.parametrize("method", ["decode", "fingerprint"])
def test_the_proof_notices_a_wrong_column(polarized, name, method):
    def with_column(*entries):
        column = (
            Labels.of_ids(np.array(entries)) if name == "source_id" else Labels.of_entries(entries)
        )
        mutations = replace(polarized._tables.mutations, **{name: column})
        return gt.GRG(replace(polarized._tables, mutations=mutations))

    one, other = {"source_id": (3, 4), "absent": (b"b\x08", b"b\x28")}.get(name, ("T", "G"))
    found = gt.validate(
        with_column(other, other, one), with_column(one, one, one), strict=True, method=method
    )
    assert [(d.kind, d.position) for d in found.differences] == [("column", 5)]


@pytest.mark.parametrize("name", sorted(set(LABELS) - {"source_id"}))
def test_an_edit_that_loses_a_column_fails_its_proof(tmp_path, name, monkeypatch):
    def losing(edit):
        tables, stats = finish_edit(edit)
        return replace(tables, mutations=replace(tables.mutations, **{name: None})), stats

    monkeypatch.setattr("grg_tskit.edits.polarize.finish_edit", losing)
    with pytest.raises(gt.ValidationError, match="the graph is wrong about"):
        lines = [*LINES, "X 20 . A <DEL> . . END=30 GT 1|1 1 0|1"]
        (source := tmp_path / "ancestral.vcf").write_text(
            "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
            "X\t5\t.\tA\tC,G\t.\t.\tAA=C;AA_prob=0.9\n"
        )
        gt.polarize(cohort(tmp_path, lines), source, validate=True)


def test_grgl_reads_past_the_columns_and_drops_them(polarized, tmp_path):
    polarized.dump(tmp_path / "a.grg")
    pygrgl.save_grg(pygrgl.load_immutable_grg(str(tmp_path / "a.grg")), str(tmp_path / "b.grg"))
    assert remembered(bare := gt.load(tmp_path / "b.grg")) == [
        "A G AT",
        "  ",
        "  ",
        "C A",
        "C A",
        " ",
    ]
    assert (
        gt.validate(bare, polarized, strict=True).ok
        and gt.validate(polarized, bare, strict=True).ok
    )


def test_a_stored_file_with_columns_opens_whole(polarized, tmp_path):
    grg = pickle.loads(
        pickle.dumps(gt.load(Path(__file__).parents[1] / "data/ours_5.3_footer_2.grg"))
    )
    assert (remembered(grg), grg.contig_length) == (POLARIZED, 77)
    assert (grg.sites_source_id.tolist(), grg.samples_source_node.tolist()) == (
        [4, 300],
        [*range(10, 16)],
    )
    assert gt.validate(grg, polarized, strict=True).ok


def refooted(path, change):
    """Change a file's bytes and fields, and give it the right checksum."""
    start, fields = twins.footer_of(data := path.read_bytes())
    change(body := bytearray(data[:start]), fields["columns"])
    summed = body + (payload := json.dumps(fields).encode()) + struct.pack("<Q", len(payload))
    path.write_bytes(summed + struct.pack("<I", zlib.crc32(summed)) + data[-8:])
    return path


def test_an_unknown_column_is_skipped(polarized, tmp_path):
    def add(body, columns):
        columns.append({"name": "later", "type": "f8", "offset": len(body), "size": 8})
        body += bytes(8)

    polarized.dump(tmp_path / "a.grg")
    assert remembered(gt.load(refooted(tmp_path / "a.grg", add))) == POLARIZED


def test_a_damaged_column_is_a_clear_error(polarized, tmp_path):
    def damage(body, columns):
        entry = columns[random.integers(len(columns))]
        if random.random() < 0.5:
            body[entry["offset"] + random.integers(entry["size"])] ^= 1 << random.integers(8)
        else:
            entry[random.choice(list(entry))] = [-1, 1, 10**12, "i8", None][random.integers(5)]

    random, refused = np.random.default_rng(1), 0
    for _ in range(300):
        polarized.dump(tmp_path / "a.grg")
        try:
            grg = gt.load(refooted(tmp_path / "a.grg", damage))
            remembered(grg), grg.keep_samples([0, 1]), quietly(gt.unpolarize, grg)
        except gt.FileFormatError as error:
            refused += 1
            assert "a.grg: damaged" in str(error)
    assert refused > 150


@pytest.mark.parametrize("seed", range(5))
def test_labels_behave_as_lists(seed):
    random = np.random.default_rng(seed)
    words = ["", "rs1", "rs01", f"rs{10**17}", f"rs{10**19}", "é;x", *map(str, range(200))]
    lists = [random.choice(words[: random.integers(1, 207)], 300).tolist() for _ in range(4)]
    joined, plain = (
        Labels.join(list(map(Labels.of_identifiers, lists)), [300] * 4),
        np.concatenate(lists),
    )
    rows = random.integers(1200, size=500)
    assert list(texts_of(joined[rows], 500)) == list(plain[rows])
    assert joined[rows].in_row_order().pool.tobytes().decode() == "".join(
        w for w in plain[rows] if w not in (words[1], words[3])
    )
    digests = digests_of(joined, 1200).tolist()
    assert len(set(digests)) == len(set(plain)) == len(set(zip(digests, plain, strict=True)))
    for size in (0, 1, 500):
        samples = np.unique(random.integers(2000, size=size))
        assert np.array_equal(set_samples(set_bytes(samples)), samples)


@pytest.mark.subprocess
def test_one_declaration_makes_a_numeric_site_column(tmp_path):
    command = [sys.executable, Path(__file__).with_name("numeric_column.py"), tmp_path]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr
