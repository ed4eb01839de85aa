"""Fill the kernel cache, by running small jobs that between them call every kernel.

numba compiles a kernel for each kind of argument, so the jobs use the package as a user would.
To reach a new kernel, add a line to a job, or add a job to `JOBS`.
"""

import contextlib
import subprocess
import sys
import tempfile
import warnings
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import tskit

import grg_tskit as gt

from ..building.tree_columns import LARGE_BYTES
from ..core.arrays import Array
from ..core.errors import GRGError
from ..core.signals import ending_with, scratch_folder
from ..core.threads import map_in_order, thread_count
from ..formats.text.bgzf import compressed
from ..topology.sums import add_up

#: Enough that `validate=True` takes fingerprints, and that `remap` patches.
_INDIVIDUALS, _SITES = 1200, 2200
_FEW_SITES = 60
_HEADER = """##fileformat=VCFv4.2
##contig=<ID=1>
##INFO=<ID=AA,Number=1,Type=String,Description="">
##FILTER=<ID=q,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">
##FORMAT=<ID=PS,Number=1,Type=Integer,Description="">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t"""


def _trees() -> tskit.TreeSequence:
    tree = tskit.Tree.generate_balanced(2 * _INDIVIDUALS, span=_SITES + 1)
    tables = tree.tree_sequence.dump_tables()
    owner = np.full(tables.nodes.num_rows, tskit.NULL, np.int32)
    owner[: 2 * _INDIVIDUALS] = np.repeat(
        [tables.individuals.add_row() for _ in range(_INDIVIDUALS)], 2
    )
    tables.nodes.individual = owner
    nodes = np.random.default_rng(1).integers(tree.root, size=_SITES)
    for position, node in enumerate(nodes, 1):
        tables.mutations.add_row(tables.sites.add_row(position, "A"), node, "C")
    return tables.tree_sequence()


def _calls(sites: int) -> Array:
    """Sites by individuals by ploidy, with rare, common and missing alleles."""
    random = np.random.default_rng(1)
    calls = random.random((sites, _INDIVIDUALS, 2)) < 0.002
    calls[:8, : _INDIVIDUALS // 2] = True
    calls = calls.astype(np.int8)
    calls[:_FEW_SITES][random.random((_FEW_SITES, _INDIVIDUALS)) < 0.02] = -1
    calls[2, 0] = 2
    return calls


def _vcf(calls: Array, separator: str = "|", more_fields: bool = False) -> bytes:
    """With `more_fields`, the first lines have those, and a short call."""
    lines = [(_HEADER + "\t".join(f"n{index}" for index in range(_INDIVIDUALS))).encode()]
    for position, row in enumerate(calls, 1):
        letters = np.tile(np.frombuffer(f"0{separator}0\t".encode(), np.uint8), (len(row), 1))
        letters[:, ::2] = np.frombuffer(b"012.", np.uint8)[row]
        keys, text = "GT", letters.tobytes()
        if more_fields and position < _FEW_SITES:
            keys, text = "GT:DP:PS", (text[:1] + text[3:]).replace(b"\t", b":9:1\t")
        alts, verdict = (".", "C", "C,G")[row.max()], "PASS" if position % 9 else "q"
        fixed = f"1\t{position}\trs{position}\tA\t{alts}\t.\t{verdict}\tAA=C\t{keys}\t"
        lines.append(fixed.encode() + text[:-1])
    return b"\n".join([*lines, b""])


def _has_zarr() -> bool:
    return find_spec("zarr") is not None and not version("zarr").startswith("2.")


def write_cohorts() -> list[str]:
    """Write a cohort to the working directory in each format that can be read here."""
    import cyvcf2

    calls = _calls(_SITES)
    few, names = calls[:_FEW_SITES], ["a.vcf", "unphased.vcf", "a.vcf.gz", "a.bcf"]
    Path("a.vcf").write_bytes(_vcf(few))
    Path("unphased.vcf").write_bytes(_vcf(few, "/"))
    Path("a.vcf.gz").write_bytes(b"".join(compressed([_vcf(calls, more_fields=True)])))
    with contextlib.closing(cyvcf2.VCF("a.vcf.gz")) as reader:
        writer = cyvcf2.Writer("a.bcf", reader, mode="wb")
        for record in reader:
            writer.write_record(record)
        writer.close()
    if _has_zarr():
        gt.convert("a.vcf").export("a.vcz")
        names.append("a.vcz")
    return names


def write_trees() -> list[str]:
    """Write a tree sequence to the working directory, and again padded to count as large."""
    tables = _trees().dump_tables()
    tables.dump("a.trees")
    tables.metadata = b" " * LARGE_BYTES
    tables.dump("large.trees")
    return ["a.trees", "large.trees"]


def _fresh_and_loaded(grg: gt.GRG) -> tuple[gt.GRG, gt.GRG]:
    grg.dump("a.grg")
    return grg, gt.load("a.grg")


def _prove(grg: gt.GRG, source: str | gt.GRG) -> None:
    gt.validate(grg, source, method="decode")
    gt.validate(grg, source, method="fingerprint")


def editing() -> None:
    for grg in _fresh_and_loaded(gt.from_tree_sequence(_trees())):
        ancestral = dict.fromkeys(range(1, _FEW_SITES), "C")
        gt.polarize(grg, ancestral, count_visits=True, coalescences=True)
        gt.remap(grg, [gt.Update(1, "A", "C", np.setxor1d(grg.carriers(0), [0, 9]))])
        gt.remap(grg, [gt.Update(1, "AT", "A", np.arange(0, grg.num_samples, 3))])


def cohorts() -> None:
    for name in write_cohorts():
        _prove(gt.from_vcf(name), name)
        gt.from_vcf(name, individuals=["n5", "n2"], pass_only=True, region=(2, 40))
        if name in ("a.vcf.gz", "a.bcf"):  # These have depths, and invariant lines.
            gt.convert(name, all_sites=True)
    gt.from_genotypes(_calls(_FEW_SITES), range(1, _FEW_SITES + 1), ["ACG"] * _FEW_SITES)


def trees() -> None:
    for name in write_trees():
        for grg in _fresh_and_loaded(gt.from_tree_sequence(name)):
            _prove(grg, name)


def queries() -> None:
    Path("a.vcf").write_bytes(_vcf(_calls(_FEW_SITES)))
    for grg in _fresh_and_loaded(gt.from_vcf("a.vcf")):
        grg.write_vcf("out.vcf.gz")
        grg.genotype_matrix()
        grg.to_tree_sequence()
        grg.allele_counts([[0, 1], [2]])
        grg.individual_table()
        grg.export("out.bcf")
        if find_spec("pgenlib"):
            grg.export("out.pgen")
            gt.from_vcf("out.pgen")
        grg.allele_frequency_spectrum(span_normalise=False, project=2)
        gt.merge(gt.split(grg, window=20))
        gt.optimize(grg, rounds=1)
        with contextlib.suppress(GRGError):  # Its kernels have run when it finds too few sites.
            gt.infer_ancestral(grg, outgroup=["n5"])
        grg.keep_samples(range(8))
        gt.subset(grg, min_hwe=1e-6, max_r2=0.5, max_kinship=0.4)
        operator = grg.linear_operator()
        operator.T @ (operator @ np.ones(operator.shape[1]))
        operator.T @ (operator @ np.ones((operator.shape[1], 2)))


def scans() -> None:
    for grg in _fresh_and_loaded(gt.from_tree_sequence(_trees())):
        grg.nsl(min_frequency=0)
        grg.garud_h(min_frequency=0)


def whole_jobs() -> None:
    """These need the kernels of the other jobs, and add few."""
    write_cohorts()
    gt.polarize("a.bcf", "a.bcf")
    for name in ("a.vcf", "a.vcf.gz", "unphased.vcf"):
        for grg in _fresh_and_loaded(gt.from_vcf(name)):
            polarized = gt.polarize(grg, "a.vcf", validate=True, coalescences=True).grg
            gt.unpolarize(polarized, validate=True)
            gt.remap(grg, "a.vcf", validate=True)
            gt.subset(grg, individuals=["n5", "n2"], ids=["rs1"], max_missing=0.5, validate=True)
            gt.subset(grg, min_frequency=0.001, validate=True)
            _prove(grg, grg)
            gt.add_individuals(
                grg.keep_samples(range(8)), grg.keep_samples(range(8, 12)), validate=True
            )
    gt.polarize("a.vcf.gz", "a.vcf", validate=True)


#: They share few kernels, so they run side by side. The longest is first.
JOBS = editing, cohorts, trees, queries, scans


def cache_folder() -> Path:
    """The folder under which numba caches the kernels. It is an error if there is none."""
    if (path := add_up.stats.cache_path) is None:  # type: ignore[attr-defined]
        raise GRGError(
            "no folder for the kernel cache can be written, neither beside the package nor in "
            "the user's cache folder. Set NUMBA_CACHE_DIR to one that can, here and in later runs"
        )
    return Path(path).parents[1] if Path(path).name == "__pycache__" else Path(path).parent


def fill_cache(threads: int | None) -> None:
    """A process compiles one kernel at a time, so each job gets its own."""
    count, names = thread_count(threads), [job.__name__ for job in JOBS]
    running: list[subprocess.Popen[str]] = []

    def run(jobs: list[str]) -> None:
        line = [sys.executable, "-m", __name__, tempfile.mkdtemp(dir=scratch), *jobs]
        running.append(child := subprocess.Popen(line, stderr=subprocess.PIPE, text=True))
        log = child.communicate()[1]
        if child.returncode:
            raise RuntimeError(f"{', '.join(jobs)} ended with {child.returncode}:\n{log}")

    def stop_children() -> None:
        for child in running:
            child.kill()

    with scratch_folder() as scratch, ending_with(stop_children):
        if count > 1:
            list(map_in_order(run, ([name] for name in names), count))
        # Processes that save the same kernel at once can lose an entry, so all run again.
        run([*names, whole_jobs.__name__])


def _run_here(folder: str, *names: str) -> None:
    warnings.simplefilter("ignore")
    jobs = {job.__name__: job for job in (*JOBS, whole_jobs)}
    with contextlib.chdir(folder):
        for name in names:
            jobs[name]()


if __name__ == "__main__":
    _run_here(*sys.argv[1:])
