"""Hash all that every command writes and prints, on awkward inputs, to guard a refactoring.

Run `output_hashes.py HASHES.json` before the change, which records them, and again after it, which
lists the commands whose files, standard output or exit status differ. Warnings and errors may be
reworded, so a change on standard error is only listed with `--messages`.
"""

import argparse
import contextlib
import hashlib
import io
import json
import re
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import msprime
import numpy as np

from grg_tskit import testing
from grg_tskit.cli import run

PEOPLE = [f"s{index}" for index in range(12)]
HEADER = """##fileformat=VCFv4.2
##FILTER=<ID=q10,Description="">
##INFO=<ID=AA,Number=1,Type=String,Description="">
##INFO=<ID=END,Number=1,Type=Integer,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
"""
#: How each contig's calls are written. The first is long enough to be built in pieces.
FORMS = {"1": ["{}|{}"], "2": ["{}/{}"], "X": ["{}|{}", "{}"], "Y": ["{}"]}
ALLELES = ["A C", "A G", "A C,G", "A C", "AT A", "A T", "A <DEL>", "A .", "A C,*", "A G"]
EXPORTS = "vcf", "vcf.gz", "bcf", "pgen", "vcz"


def write_cohort(path: str, people: list[str], contigs: list[str], seed: int) -> None:
    random = np.random.default_rng(seed)
    lines = [HEADER, *(f"##contig=<ID={contig}>\n" for contig in contigs)]
    lines.append(
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *people]) + "\n"
    )
    for contig in contigs:
        for index in np.flatnonzero(random.random(80) < 0.9).tolist():
            position = 10 + 10 * index + (contig == "1" and index > 50) * 60_000_000
            ref, alts = ALLELES[index % len(ALLELES)].split()
            codes = list("000.") + [str(n + 1) for n in range(alts.count(",") + (alts != "."))] * 3
            forms = FORMS[contig] * len(people)
            calls = [forms[n].format(*random.choice(codes, 2)) for n in range(len(people))]
            ancestors = alts[0] if alts[0] in "CGT" else "N", "A", "a", "N"
            info = f"AA={ancestors[index % 7 % 4]}" + f";END={position + 4}" * (alts == "<DEL>")
            verdict = "q10" if index % 11 == 3 else "PASS"
            fixed = [contig, str(position), f"rs{position}", ref, alts, ".", verdict, info, "GT"]
            lines.append("\t".join([*fixed, *calls]) + "\n")
    Path(path).write_text("".join(lines))


def write_inputs() -> list[str]:
    """Write them to the working directory, and return the names of the awkward trees."""
    write_cohort("all.vcf", PEOPLE, list(FORMS), 1)
    write_cohort("fixes.vcf", PEOPLE, ["1", "2"], 2)
    write_cohort("some.vcf", PEOPLE[:3], ["1"], 3)
    write_cohort("batch.vcf", ["t0", "t1"], list(FORMS), 4)
    write_cohort("outgroup.vcf", ["o1"], list(FORMS), 5)
    Path("files").mkdir()
    write_cohort("files/a.vcf", PEOPLE, ["1", "X"], 6)
    write_cohort("files/b.vcf", PEOPLE[::2], ["Y"], 7)
    rows = [f"{name},{'AB'[index % 2]}\n" for index, name in enumerate(PEOPLE)]
    Path("pops.csv").write_text("sample,population\n" + "".join(rows))
    Path("keep.txt").write_text("s7\ns2\ns3\ns4\n")
    Path("new.txt").write_text("".join(f"n{name}\n" for name in PEOPLE))
    Path("ids.txt").write_text("rs10\nrs30\nrs120\n")
    Path("mask.bed").write_text("1\t0\t300\n1\t400\t60000700\n2\t100\t500\nX\t0\t900\n")
    Path("aa.tsv").write_text("CHROM\tPOS\tAA\n1\t10\tC\n1\t20\tG\n1\t40\tA\n2\t20\tG\n")
    demography = msprime.Demography.island_model([1, 1], 0.5)
    ancestry = msprime.sim_ancestry(
        {0: 90, 1: 60},
        demography=demography,
        sequence_length=20_000,
        recombination_rate=1e-4,
        random_seed=1,
    )
    msprime.sim_mutations(ancestry, rate=6e-4, random_seed=2).dump("sim.trees")
    awkward = testing.awkward_tree_sequences()
    for name, ts in awkward.items():
        ts.dump(f"{name}.trees")
    return list(awkward)


def queries(source: str, sets: str = "") -> Iterator[str]:
    for command in ("info", "info --json", "individuals", "pca --components 2"):
        yield f"{command} {source}"
    for command in ("stats", "sfs", "sfs --folded --format dadi", "sfs --project 4", "freq"):
        yield f"{command} {source} {sets}"


def edits(source: str, out: str, more: str = "") -> Iterator[str]:
    """Every edit of a graph or a genome of the made-up cohort."""
    for index, line in enumerate(
        [
            "unpolarize {} {} --coalescences",
            "optimize {} {} --rounds 1",
            "convert {} {} --individuals keep.txt --pass-only",
            "convert {} {} --individual-names new.txt",
            "polarize {} {} --outgroup s1 s2 --drop-unresolved",
            "polarize {} {} --ancestral aa.tsv --allow-mismatch",
            "remap {} {} --updates fixes.vcf",
            "remap {} {} --updates some.vcf --partial",
            "add {} {} --batch batch.vcf --ancestral all.vcf",
            "add {} {} --batch batch.vcf --absent ref",
            "subset {} {} --individuals keep.txt --biallelic",
            "subset {} {} --individuals keep.txt --keep-sites",
            "subset {} {} --exclude keep.txt --region 50-400",
            "subset {} {} --region 1-100 --region 300-600 --snvs",
            "subset {} {} --population A --max-missing 0.2 --min-frequency 0.3",
            "subset {} {} --regions mask.bed --pass-only",
            "subset {} {} --ids ids.txt --resolved",
        ]
    ):
        yield f"{line.format(source, out.format(index))} --validate {more}"


def commands(awkward: list[str]) -> Iterator[str]:
    yield "simulate made.trees --individuals 5 --length 2e4 --seed 1 --ancestral made.fa"
    yield "flip-workload sim.trees sim.fa --flip-fraction 0.4 --contig 22"
    yield "polarize sim.trees sim.grg --ancestral sim.fa --validate --coalescences --report s.tsv"
    yield "validate sim.grg --source sim.trees --ancestral sim.fa --strict --json"
    yield "convert sim.trees cut.grg --region 100-9000 --drop-times --contig 7 --validate"
    yield "remap cut.grg back.grg --updates sim.trees --validate"
    yield "split sim.grg pieces --window 10000"
    yield "merge merged.grg pieces/sim.split_0.grg pieces/sim.split_10000.grg"
    yield "export sim.grg sim.out.trees --genealogy sim.trees"
    both = "--population pop_0 --population pop_1"
    yield f"stats sim.grg --window 5000 --step 2500 --fst hudson {both}"
    yield "infer-ancestral sim.grg sim.aa.vcf --outgroup tsk_0 --outgroup-file sim.fa --json"
    yield from queries("sim.grg", both)
    for name in awkward:
        yield f"convert {name}.trees {name}.grg --validate"
        yield f"flip-workload {name}.grg {name}.fa --flip-fraction 0.5"
        yield f"polarize {name}.trees {name}.p.grg --ancestral {name}.fa --validate --json"
        yield f"export {name}.p.grg {name}.vcf"
        yield f"export {name}.p.grg {name}.out.trees"
        yield f"stats {name}.p.grg"
    start = "--ancestral all.vcf --populations pops.csv --validate"
    yield f"polarize all.vcf genome --all-contigs {start} --report genome.tsv"
    yield "polarize files from_files --all-contigs --ancestral all.vcf --validate"
    yield "convert all.vcf all_sites --all-contigs --all-sites --populations pops.csv --validate"
    yield "convert all.vcf two --contig 1 --contig X --validate --json"
    yield "validate genome --source all.vcf --ancestral all.vcf --populations pops.csv --strict"
    yield "validate two --source fixes.vcf --json"
    yield "infer-ancestral all.vcf inferred.vcf --outgroup s0 --outgroup-file outgroup.vcf"
    yield "polarize all.vcf inferred --all-contigs --ancestral inferred.vcf --min-probability 0.6"
    yield "sfs inferred --contig 1 --expected"
    yield "stats genome --callable mask.bed --population A --population B --fst weir-cockerham"
    yield "carriers genome --id rs10"
    yield "info genome --list-individuals --list-populations"
    yield "export genome split.vcf --split-alleles --ancestral aa.tsv --allow-mismatch"
    for source in ("genome", "all_sites", "from_files"):
        yield from edits(source, source + ".{}")
        yield from queries(source)
    yield from queries("genome", "--population A --population B --contig 1 --contig X")
    yield from edits("all.vcf", "direct.{}", "--all-contigs")
    for ending in EXPORTS:
        yield f"export genome genome.{ending}"
        yield f"convert genome.{ending} from.{ending}.genome --all-contigs --validate"
    for contig in FORMS:
        yield f"polarize all.vcf {contig}.grg --contig {contig} {start} --indels"
        yield f"convert all.vcf {contig}.cut.grg --contig {contig} --region 50-400 --pass-only"
        yield f"validate {contig}.cut.grg --source all.vcf --region 50-400 --pass-only --strict"
        yield from edits(f"{contig}.grg", contig + ".{}.grg")
        yield from queries(f"{contig}.grg", "--population A --population B")
    yield from edits("all.vcf", "direct.{}.grg", "--contig 1")


def files() -> dict[str, int]:
    return {str(path): path.stat().st_mtime_ns for path in Path().rglob("*") if path.is_file()}


def digest(path: str) -> str:
    if path.endswith(".trees"):  # Its provenance has a time.
        import tskit

        tables = tskit.load(path).dump_tables()
        tables.provenances.clear()
        return hashlib.sha256(repr(tables.asdict()).encode()).hexdigest()
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def outcome(line: str) -> dict:
    before, out, err = files(), io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(action="always"),
    ):
        try:
            run(line.split())
        except SystemExit as stop:
            status = stop.code
    # A genome's journal has the times of its inputs.
    new = [p for p, time in files().items() if before.get(p) != time and ".resume" not in p]
    return {
        "status": status,
        "files": {path: digest(path) for path in sorted(new)},
        "printed": re.sub(r'[\d.]+ s\b|"seconds": \{[^}]*\}', "", out.getvalue()),
        "messages": re.sub(r"Compiling.*\n", "", err.getvalue()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hashes", type=Path, help="recorded if it does not exist, else compared")
    parser.add_argument("--messages", action="store_true", help="also compare standard error")
    arguments, scratch = parser.parse_args(), tempfile.mkdtemp()
    with contextlib.chdir(scratch), np.printoptions(threshold=sys.maxsize):
        found = {line: outcome(line) for line in commands(write_inputs())}
    shutil.rmtree(scratch)
    if not arguments.hashes.exists():
        arguments.hashes.write_text(json.dumps(found, indent=1))
        refused = sum(each["status"] != 0 for each in found.values())
        print(f"Recorded {len(found)} commands, of which {refused} are refused or find differences")
        return
    recorded, differing = json.loads(arguments.hashes.read_text()), set()
    for line, each in found.items():
        for key in ("status", "files", "printed", *["messages"] * arguments.messages):
            if each[key] != recorded[line][key]:
                differing.add(line)
                print(
                    f"{line}\n  {key} was {recorded[line][key]!r:.400}\n  and is {each[key]!r:.400}"
                )
    print(f"{len(differing)} of {len(found)} commands differ")
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
