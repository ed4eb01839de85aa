"""`Genome`, the object that users hold."""

import copy
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from . import genome_queries as queries
from .core.aliases import LinearOperator, Output, SampleSets
from .core.arrays import Array
from .core.display import Rows, Summarised, abridged
from .core.errors import InputError, whole_number
from .core.paths import PathLike
from .core.threads import thread_count
from .formats.contigs import choose_contig
from .formats.files import as_path
from .formats.grg.manifest import Entry, check_whole, read_manifest
from .formats.outputs import check_not_an_input
from .formats.text.bgzf import DEFAULT_LEVEL, MAX_LEVEL
from .graph import GRG, load
from .queries.export import ExportOptions
from .queries.projection import Project
from .statistics import components
from .statistics.components import PCAResult
from .statistics.site_statistics import AnyWindows, SiteStatistics
from .statistics.summing import Parts

#: A PCA keeps its graphs in memory if they would take less than this.
_HELD_BYTES = 2 << 30


class Genome(Summarised, SiteStatistics, Mapping[str, GRG]):
    """A mapping from contig to `GRG`, in natural order. A graph is loaded when it is asked for.

    Get one from `load_genome`, `convert_genome` or `polarize_genome`. Its graphs have the same
    individuals in the same order, but may differ in ploidy and phasing.
    """

    def __init__(self, folder: Path, entries: list[Entry]) -> None:
        self._folder, self._entries = folder, {entry.contig: entry for entry in entries}
        check_whole(folder, entries)

    def __getitem__(self, contig: str) -> GRG:
        check_whole(self._folder, [entry := self._entries[str(contig)]])
        return load(self._folder / entry.file)

    def __contains__(self, contig: object) -> bool:
        return str(contig) in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __fspath__(self) -> str:
        return os.fspath(self._folder)

    @property
    def summaries(self) -> dict[str, dict[str, Any]]:
        """For each contig, its graph's sizes and what the last step reported of it."""
        return {contig: copy.deepcopy(entry.summary) for contig, entry in self._entries.items()}

    def _chosen(self, contigs: Iterable[str] | None, one_ploidy: bool) -> list[str]:
        listed = list(self) if contigs is None else contigs
        if isinstance(listed, str) or not isinstance(listed, Iterable):
            listed = [listed]
        found = {
            n if n in self else choose_contig(self._folder, list(self), n) for n in map(str, listed)
        }
        if not (names := [name for name in self if name in found]):
            raise InputError("contigs is empty")
        groups = defaultdict[int, list[str]](list)
        for name in names:
            groups[self._entries[name].summary["ploidy"]].append(name)
        if one_ploidy and len(groups) > 1:
            each = "; ".join(f"{ploidy} on {abridged(own)}" for ploidy, own in groups.items())
            raise InputError(
                f"the contigs differ in ploidy ({each}), and so in their samples. Choose contigs "
                "of one ploidy, with --contig for each (contigs in Python)"
            )
        return names

    def _parts(self, windows: AnyWindows) -> Parts:
        if windows is None or isinstance(windows, str):
            return ((self[contig]._tables, windows) for contig in self)
        if not isinstance(windows, Mapping) or any(own is None for own in windows.values()):
            raise InputError("a genome's windows are a mapping from contig to breakpoints")
        by_name = {self._chosen(contig, False)[0]: own for contig, own in windows.items()}
        return ((self[contig]._tables, by_name[contig]) for contig in self._chosen(by_name, False))

    def allele_frequency_spectrum(
        self,
        sample_sets: SampleSets | None = None,
        *,
        contigs: Iterable[str] | None = None,
        polarised: bool = False,
        span_normalise: bool = True,
        resolved: bool = False,
        project: Project = None,
    ) -> Array:
        """The sum of the contigs' site frequency spectra, joint over `sample_sets`.

        :param sample_sets: Sets of individuals' names, or names of populations; by default all.
        :param contigs: Only these contigs. Without `project` they must have one ploidy.
        :param polarised: Count the ALTs. By default the spectrum is folded.
        :param span_normalise: Divide by the contigs' total span.
        :param resolved: Count only the sites that have an ancestral allele. An unfolded spectrum
            of a polarized genome warns if it counts any site whose REF is not that allele.
        :param project: Project each set down to this many samples, or each to its own number. The
            projection is hypergeometric, and leaves out the sites with fewer called samples.
        :return: An array with an axis for each set.
        """
        names = self._chosen(contigs, project is None)
        is_polarized = any("lacks_ancestral" in e.summary for e in self._entries.values())
        return queries.summed_spectrum(
            self, names, is_polarized, sample_sets, polarised, span_normalise, resolved, project
        )

    def linear_operator(
        self,
        *,
        contigs: Iterable[str] | None = None,
        by_individual: bool = False,
        standardize: bool = False,
        threads: int | None = None,
    ) -> LinearOperator:
        """The contigs' genotype matrices side by side, in the genome's order, for SciPy.

        Each product loads every graph in turn, so multiply by many columns at once.

        :param contigs: Only these contigs. Without `by_individual` they must have one ploidy.
        :param by_individual: Give each individual one row, the sum of its samples' rows.
        :param standardize: Centre and scale each column, as `GRG.linear_operator` does.
        :param threads: By default one a core.
        :return: A `scipy.sparse.linalg.LinearOperator` of samples, or individuals, by mutations.
        """
        names = self._chosen(contigs, not by_individual)
        widths = {name: self._entries[name].summary["num_mutations"] for name in names}
        return queries.side_by_side(self, widths, by_individual, standardize, thread_count(threads))

    def pca(
        self,
        num_components: int,
        *,
        contigs: Iterable[str] | None = None,
        random_seed: int | None = None,
        threads: int | None = None,
    ) -> PCAResult:
        """The principal components of the individuals' standardized genotypes, over the contigs.

        Graphs that need over about 2 GiB together are loaded in turn at each step of the solver.

        :param num_components: How many, at most one for each individual.
        :param contigs: Only these contigs. They may differ in ploidy.
        :param random_seed: For the solver's start, and the estimate of the total variance.
        :param threads: By default one a core.
        :return: The `factors`, a row an individual, and their `eigenvalues`.
        """
        names = self._chosen(contigs, False)
        edges, mutations = (
            sum(self._entries[name].summary[key] for name in names)
            for key in ("num_edges", "num_mutations")
        )

        def operators() -> Iterator[LinearOperator]:
            for grg in map(self.__getitem__, names):
                if grg.num_mutations:
                    yield grg.linear_operator(by_individual=True, standardize=True, threads=threads)

        shape = self[names[0]].num_individuals, mutations
        hold = 8 * edges + 32 * mutations < _HELD_BYTES
        return components.pca(operators, shape, num_components, random_seed, hold)

    def write_vcf(
        self,
        output: Output,
        *,
        contigs: Iterable[str] | None = None,
        ancestral: PathLike | None = None,
        zero_based: bool = False,
        allow_mismatch: bool = False,
        split_alleles: bool = False,
        compression_level: int = DEFAULT_LEVEL,
        threads: int | None = None,
        progress: bool = False,
    ) -> None:
        """Write the genotypes as one VCF.

        :param output: An open file, or a path. One that ends in `.gz` is bgzipped.
        :param contigs: Only these contigs.
        :param ancestral: A source as for `polarize_genome`, for `INFO/AA`. Where it knows the
            allele, it overrides `sites_ancestral`.
        :param zero_based: Position p is the letter at index p of `ancestral`, not the p-th letter.
        :param allow_mismatch: Go ahead even if `ancestral` seems not to fit the sites.
        :param split_alleles: Write a line for each ALT, as `bcftools norm -m-` does.
        :param compression_level: For a bgzipped file, from 0 for none to 12 for the smallest.
        :param threads: By default one a core.
        :param progress: Show progress bars.
        """
        level = whole_number("compression_level", compression_level, 0, MAX_LEVEL)
        check_not_an_input(output, [ancestral])
        options = ExportOptions(
            None, None, allow_mismatch, split_alleles, level, thread_count(threads), progress
        )
        queries.write_one_vcf(
            self, self._chosen(contigs, False), output, ancestral, zero_based, options
        )

    def _summary(self) -> tuple[str, Rows]:
        each = {contig: entry.summary for contig, entry in self._entries.items()}
        outcomes = Counter[str]()
        for summary in each.values():
            outcomes.update(summary.get("outcomes", {}))
        lacking = [contig for contig, summary in each.items() if summary.get("lacks_ancestral")]
        return "Genome", [
            ("Contigs", f"{len(self):,}: {abridged(self)}"),
            *(
                (name.title(), sum(s[f"num_{name}"] for s in each.values()))
                for name in ("sites", "mutations", "edges")
            ),
            *outcomes.items(),
            *[("No ancestral source", abridged(lacking, 30))] * bool(lacking),
            *[("Validation", "passed, strict")] * all(s.get("validated") for s in each.values()),
        ]


def load_genome(folder: PathLike) -> Genome:
    """Open a genome. One that is unfinished, or has lost a file, is refused.

    :param folder: The folder that `convert_genome` or `polarize_genome` wrote.
    :return: The genome. No graph is loaded yet.
    """
    return Genome(as_path(folder).absolute(), read_manifest(as_path(folder)))
