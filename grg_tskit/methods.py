"""The methods that `GRG` and `Genome` share. Each chooses contigs, and calls on `stats/`."""

import os
from collections.abc import Callable, Iterable
from typing import Any, Unpack

from numpy.typing import ArrayLike

from .core.aliases import (
    CallableBases,
    GeneticMapLike,
    LinearOperator,
    OutputFile,
    SampleIds,
    SampleSets,
)
from .core.arrays import Array
from .core.display import Summarised
from .core.errors import InputError, check_keywords, real_number
from .core.individuals import population_names
from .core.paths import PathLike
from .core.settings import Remapping
from .core.tables import Samples
from .core.threads import thread_count
from .formats.contigs import Contig
from .formats.grg.manifest import Mask
from .formats.outputs import check_not_an_input
from .formats.registry import check_name
from .options import ScanOptions
from .stats import components, formulas, result_tables, site_statistics, spectra
from .stats.callable_bases import masked
from .stats.choices import AnyWindows, ContigNames, with_windows
from .stats.components import PCAResult
from .stats.export import ExportKeywords, export_contigs
from .stats.projection import Project
from .stats.result_tables import Table
from .stats.site_statistics import Indexes, across_sets, evaluate, within_sets


class Methods(Summarised):
    """What a graph and a genome can both do. A graph answers as a genome of one contig would.

    The site statistics have the arguments, shapes and values of tskit's in `mode="site"`. So the
    axis of windows is dropped if none are given, and the last axis for a single set or tuple.
    Each site counts its own called samples, and adds nothing where those are too few.

    These arguments mean the same in every method that has them:

    :param sample_sets: Sets of samples, or names of populations; `None` is everyone but the
        outgroups. A dict stands for its values. Across contigs of different ploidy, samples must
        be given by name.
    :param samples: One such set.
    :param populations: Names of populations. By default there is one, `all`, without the outgroups.
    :param indexes: Tuples of indexes into the sets; needless if there are just enough sets for one.
    :param windows: Increasing breakpoints, or `"sites"`. Each window has its left end and not its
        right. Several contigs take them in a mapping, and give one's windows after another's.
    :param mode: Only `site`, since a graph has no branch lengths.
    :param span_normalise: Divide by each window's callable bases. It is refused if those are
        not known.
    :param callable: The bases at which a variant would have been found, whose sites alone count:
        a BED file, half-open (left, right) pairs, a mapping from contig to those, or "all".
    :param contigs: Only these contigs of a genome.
    :param resolved: Count only the sites that have an ancestral allele, and refuse a graph that
        has none. `Fay_Wus_H` and an unfolded spectrum do that in any case.
    :param expected: Share each site between k and n - k by its `sites_ancestral_probability`.
    :param project: Project each set down to this many samples, or each to its own number. The
        projection is hypergeometric, and leaves out the sites with fewer called samples.
    :param genetic_map: An `msprime.RateMap`, a mapping from contig to one, or a file or a folder in
        HapMap's or PLINK's format. Without one, distance is in base pairs.
    :param cutoff: An integral ends at the first site where the share of matching pairs is so low.
    :param plot: Also draw the result, in this `.png`, `.svg` or `.pdf` file.
    :param threads: By default one a core.
    """

    __slots__ = ()
    _is_genome = False

    def _contigs(self) -> list[Contig]:
        raise NotImplementedError

    def _other_contigs(self) -> Mask | None:
        """The callable bases of the contigs that it lacks, or None if a mask is to say."""
        return {}

    def _samples(self) -> Samples:
        raise NotImplementedError

    def _chosen(
        self,
        contigs: ContigNames,
        windows: AnyWindows = None,
        callable: CallableBases | None = None,
        mode: str | None = None,
    ) -> list[Contig]:
        """The contigs of one call, each with its windows and its callable bases."""
        if mode not in ("site", None):
            raise InputError(f"mode must be 'site', not {mode!r}: a graph has no branch lengths")
        chosen = with_windows(f"the {type(self).__name__}", self._contigs(), contigs, windows)
        return masked(chosen, callable, self._other_contigs() if contigs is None else {})

    @property
    def num_individuals(self) -> int:
        """The number of individuals. In a graph that is `num_samples // ploidy`."""
        return self._samples().num_individuals

    @property
    def individual_names(self) -> tuple[str, ...] | None:
        """Each individual's name, or None if they have none."""
        return self._samples().individual_ids

    @property
    def outgroups(self) -> tuple[str, ...]:
        """The names of those who served as an outgroup. A query leaves them out by default."""
        names = self._samples().names
        return tuple(names[index] for index in self._samples().outgroups)

    @property
    def population_names(self) -> tuple[str, ...]:
        """The `name` in each population's JSON metadata, or else its text, or else `pop_N`."""
        return population_names(self._samples())

    def diversity(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Array:
        """The mean number of differences between two samples of a set, π.

        :return: An array of windows by sets.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        return evaluate(within_sets(formulas.diversity, span_normalise), chosen, sample_sets)

    def segregating_sites(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Array:
        """The number of alleles that a set has at each site, less one.

        :return: An array of windows by sets.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        return evaluate(within_sets(formulas.segregating, span_normalise), chosen, sample_sets)

    def Tajimas_D(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Array:
        """Tajima's D.

        With missing calls, each site's π and Watterson's θ use its own number of called samples.
        The variance uses the mean of that number over the window's segregating sites.

        :return: An array of windows by sets.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        return evaluate(site_statistics.TAJIMAS_D, chosen, sample_sets)

    def Fay_Wus_H(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
        resolved: bool = False,
    ) -> Array:
        """Fay and Wu's H: θπ - θH, not normalised by its variance.

        Every allele but the one in `sites_ancestral` is derived. Sites without one are left out,
        and a window that has only such sites is NaN. A graph that has none is refused.

        :return: An array of windows by sets.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        return evaluate(site_statistics.fay_wus_h(span_normalise), chosen, sample_sets)

    def divergence(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Array:
        """The mean number of differences between a sample of one set and one of another.

        :return: An array of windows by tuples.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        statistic = across_sets(formulas.divergence, 2, indexes, span_normalise)
        return evaluate(statistic, chosen, sample_sets)

    def Fst(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
        method: str = "tskit",
    ) -> Array:
        """Fst, as a ratio of sums over the sites that have enough calls in both sets.

        :param method: `"hudson"` or `"weir-cockerham"`, which are those of PLINK 2, or `"tskit"`,
            which gives about half as much.
        :return: An array of windows by tuples.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        return evaluate(site_statistics.fst(method, indexes), chosen, sample_sets)

    def f2(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Array:
        """Patterson's f2.

        :return: An array of windows by tuples.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        return evaluate(across_sets(formulas.f2, 2, indexes, span_normalise), chosen, sample_sets)

    def f3(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Array:
        """Patterson's f3, with the first set as the target.

        :return: An array of windows by tuples.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        return evaluate(across_sets(formulas.f3, 3, indexes, span_normalise), chosen, sample_sets)

    def f4(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Array:
        """Patterson's f4.

        :return: An array of windows by tuples.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        return evaluate(across_sets(formulas.f4, 4, indexes, span_normalise), chosen, sample_sets)

    def sample_count_stat(
        self,
        sample_sets: SampleSets,
        f: Callable[..., ArrayLike],
        output_dim: int,
        windows: AnyWindows = None,
        polarised: bool = False,
        mode: str | None = None,
        span_normalise: bool = True,
        strict: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
        with_called: bool = False,
    ) -> Array:
        """Sum a function of your own over the alleles.

        :param f: Given an allele's copies in each set, it returns `output_dim` numbers.
        :param output_dim: How many.
        :param polarised: Leave out each site's ancestral allele, and the sites that have none.
        :param strict: Check that `f` is zero for an allele that nobody has, or everybody.
        :param with_called: Call `f(copies, called)`, with each set's called samples at the site.
            Without it, missing calls in the sets are refused, since `f` could not allow for them.
        :return: An array of windows by outputs.
        """
        chosen = self._chosen(contigs, windows, callable, mode)
        return site_statistics.sample_count_stat(
            chosen, sample_sets, f, output_dim, polarised, span_normalise, strict, with_called
        )

    def allele_frequency_spectrum(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        time_windows: None = None,
        mode: str = "site",
        span_normalise: bool = True,
        polarised: bool = False,
        *,
        contigs: ContigNames = None,
        resolved: bool = False,
        expected: bool = False,
        project: Project = None,
        callable: CallableBases | None = None,
        plot: PathLike | None = None,
    ) -> Array:
        """The site frequency spectrum, joint over `sample_sets`, with tskit's defaults.

        A set has the haplotypes that exist, so one for a male on X. A site with fewer calls is left
        out and counted, and a `*` is no call. To lose over a tenth of the sites so is an error,
        which names the `project` that does not. Without `windows`, a genome's contigs are summed.
        Without `project`, they must have one ploidy.

        :param time_windows: Only `None`, since a graph's nodes have no times.
        :param polarised: Count the derived alleles, by `sites_ancestral`. By default it is folded.
        :param span_normalise: Divide by the callable bases of the window, or else of each
            `bp_range`, or of the extent of the sites if that range does not cover them.
        :return: An array with an axis for each set, after one for the windows if they are given.
        """
        if time_windows is not None:
            raise InputError("time_windows must be None: a graph's nodes have no times")
        options = spectra.SpectrumOptions(polarised, span_normalise, resolved, project, expected)
        chosen = self._chosen(contigs, windows, callable, mode)
        return spectra.named_spectrum(chosen, sample_sets, options, plot).sites

    def write_dadi(
        self,
        output: OutputFile,
        sample_sets: SampleSets | None = None,
        *,
        contigs: ContigNames = None,
        polarised: bool = False,
        resolved: bool = False,
        expected: bool = False,
        project: Project = None,
        callable: CallableBases | None = None,
        plot: PathLike | None = None,
    ) -> Array:
        """Write the spectrum as the file that `Spectrum.from_file` reads in dadi and moments.

        It has the sets and sites of `allele_frequency_spectrum`. A folded file counts each ALT
        once, which differs from tskit's folding at sites with several ALTs. Where the callable
        bases are known, the first cell also has those at which nobody varies.

        :param output: An open file, or a path.
        :param polarised: Count the derived alleles, by `sites_ancestral`. By default it is folded.
        :return: The counts of sites, as `allele_frequency_spectrum` lays them out.
        """
        options = spectra.SpectrumOptions(polarised, False, resolved, project, expected)
        chosen = self._chosen(contigs, callable=callable)
        return spectra.write_dadi(output, chosen, sample_sets, options, plot).sites

    def stats_table(
        self,
        populations: Iterable[str] | None = None,
        *,
        window: int | None = None,
        step: int | None = None,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
        resolved: bool = False,
        fst: str = "hudson",
        plot: PathLike | None = None,
    ) -> Table:
        """Diversity, segregating sites, D and H, and for each pair divergence and Fst.

        :param window: Give a row for each window of this many base pairs, and not one in all.
        :param step: Start a window every so many base pairs; by default where the last ends.
        :param resolved: Refuse a graph that has no ancestral allele. By default its H is NaN.
        :param fst: The `method` of `Fst`, whose own default is tskit's.
        :return: The columns that `stats` prints. An undefined value is NaN, and an unknown contig
            or position None.
        """
        chosen = self._chosen(contigs, callable=callable)
        return result_tables.stats_table(chosen, populations, window, step, resolved, fst, plot)

    def frequency_table(
        self,
        populations: Iterable[str] | None = None,
        *,
        contigs: ContigNames = None,
        hwe: bool = False,
    ) -> Table:
        """Each mutation's carriers and called samples, counted in each population.

        :param hwe: Add the p-value of the exact test of Hardy-Weinberg, as PLINK 2's `--hardy`.
        :return: The columns that `freq` prints, with a row a mutation.
        """
        return result_tables.frequency_table(self._chosen(contigs), populations, hwe)

    def carrier_table(
        self, *, id: str | None = None, position: int | None = None, contigs: ContigNames = None
    ) -> Table:
        """The individuals who carry a variant. It is an error if there is no such mutation.

        :param id: The mutations that have this ID.
        :param position: Or else, the mutations at this position.
        :return: The columns that `carriers` prints, with a row for each mutation and carrier.
        """
        return result_tables.carrier_table(self._chosen(contigs), id, position)

    def individual_table(self, *, contigs: ContigNames = None) -> Table:
        """Each individual's name, population and counts, in the order of the rows of `pca`.

        :return: The columns that `individuals` prints. `population` is `.` for those who have none.
            `derived` is NaN if no site has an ancestral allele.
        """
        return result_tables.individual_table(self._chosen(contigs), self._samples())

    def kinship_table(
        self,
        min_kinship: float = 0.0442,
        *,
        contigs: ContigNames = None,
        threads: int | None = None,
        progress: bool = False,
    ) -> Table:
        """The pairs of relatives, by KING's estimate over the autosomes, as PLINK 2 gives it.

        :param min_kinship: Only pairs that are this close; by default, to the third degree.
        :param progress: Show a progress bar.
        :return: The columns that `kinship` prints: `first`, `second`, `kinship` and `ibs0`.
        """
        run = Remapping.of({"threads": threads, "progress": progress})
        least = real_number("min_kinship", min_kinship)
        return result_tables.kinship_table(self._chosen(contigs), self._samples(), least, run)

    def _scan(self, name: str, sets: SampleSets | None, options: ScanOptions, **own: Any) -> Table:
        from .stats.scans import scan_contigs

        check_keywords(options, ScanOptions)
        return scan_contigs(name, self._chosen(options.get("contigs")), sets, {**options, **own})

    def ihs(
        self,
        samples: SampleIds | None = None,
        *,
        genetic_map: GeneticMapLike | None = None,
        cutoff: float = 0.05,
        **options: Unpack[ScanOptions],
    ) -> Table:
        """iHS: how much further haplotypes match around the derived allele than the ancestral.

        :return: The columns that `scan` prints, with a row for each common site. `raw` is
            scikit-allel's value, and `score` is that, standardized among sites of like frequency.
        """
        return self._scan("ihs", samples, options, genetic_map=genetic_map, cutoff=cutoff)

    def nsl(self, samples: SampleIds | None = None, **options: Unpack[ScanOptions]) -> Table:
        """nSL: as `ihs`, but a match is as long as the number of its sites, so it needs no map.

        :return: The columns of `ihs`.
        """
        return self._scan("nsl", samples, options)

    def xpehh(
        self,
        sample_sets: SampleSets,
        *,
        genetic_map: GeneticMapLike | None = None,
        cutoff: float = 0.05,
        **options: Unpack[ScanOptions],
    ) -> Table:
        """XP-EHH: how much further haplotypes match in the first of two sets than in the second.

        :return: The columns of `ihs`, with `score` standardized over all the sites together.
        """
        return self._scan("xpehh", sample_sets, options, genetic_map=genetic_map, cutoff=cutoff)

    def xpnsl(self, sample_sets: SampleSets, **options: Unpack[ScanOptions]) -> Table:
        """XP-nSL: as `xpehh`, but a match is as long as the number of its sites.

        :return: The columns of `xpehh`.
        """
        return self._scan("xpnsl", sample_sets, options)

    def garud_h(
        self,
        samples: SampleIds | None = None,
        *,
        window: int = 400,
        step: int = 50,
        **options: Unpack[ScanOptions],
    ) -> Table:
        """Garud's H1, H12, H123 and H2/H1, from the frequencies of the haplotypes in each window.

        :param window: The common sites in a window. A contig's last window is whole too.
        :param step: Start a window every so many of them.
        :return: The columns that `scan` prints, with a row a window.
        """
        return self._scan("h12", samples, options, window=window, step=step)

    def pca(
        self,
        num_components: int,
        *,
        contigs: ContigNames = None,
        random_seed: int | None = None,
        threads: int | None = None,
        plot: PathLike | None = None,
    ) -> PCAResult:
        """The principal components of the individuals' standardized genotypes.

        The outgroups take no part, and their rows are NaN.

        A genome's contigs may differ in ploidy. If they need over about 2 GiB together, they are
        loaded in turn at each step of the solver.

        :param num_components: How many, at most one for each individual.
        :param random_seed: For the solver's start, and the estimate of the total variance.
        :return: The `factors`, a row an individual, and their `eigenvalues`.
        """
        chosen, threads = self._chosen(contigs), thread_count(threads)
        return components.pca(chosen, self._samples(), num_components, random_seed, threads, plot)

    def linear_operator(
        self,
        *,
        contigs: ContigNames = None,
        by_individual: bool = False,
        standardize: bool = False,
        threads: int | None = None,
    ) -> LinearOperator:
        """The genotype matrix for SciPy, which multiplies by it without ever forming it.

        An entry is 1 for a carrier and 0 otherwise, a missing call included. Multiplying by a
        matrix is much quicker than multiplying by its columns one at a time. A genome's contigs lie
        side by side, and each product loads them in turn.

        :param by_individual: Give each individual one row, the sum of its samples' rows. Without
            it, the contigs must have one ploidy.
        :param standardize: Centre each column on its frequency p among the called samples that are
            no outgroup's, and divide it by √(p(1-p)), or by √(ploidy·p(1-p)) with `by_individual`.
            Missing calls are 0, and so is a column where p is 0 or 1.
        :return: A `scipy.sparse.linalg.LinearOperator` of samples, or individuals, by mutations.
        """
        from .stats.products import side_by_side  # SciPy is slow to import.

        chosen, threads = self._chosen(contigs), thread_count(threads)
        return side_by_side(chosen, by_individual, standardize, threads)

    def export(self, output: OutputFile, **options: Unpack[ExportKeywords]) -> None:
        """Write the genotypes in the format that the name says. A warning counts changed calls.

        :param output: A path that ends in `.bcf`, `.pgen`, `.vcz` or `.zarr`, or else an output of
            `write_vcf`. For trees there is `to_tree_sequence`.
        :param contig: The name in CHROM; by default the graph's. It is for a single contig.
        :param ancestral: A source as for `polarize`, for `INFO/AA`; for a genome, a path. Where it
            knows the allele, it overrides `sites_ancestral`.
        :param zero_based: Position p is the letter at index p of `ancestral`, not the p-th letter.
        :param allow_mismatch: Go ahead even if `ancestral` seems not to fit the sites.
        :param split_alleles: Write a line for each ALT, as `bcftools norm -m-` does.
        :param compression_level: For a bgzipped VCF or a BCF, from 0 for none to 12 for the most.
        :param progress: Show progress bars.
        """
        chosen = self._chosen(options.get("contigs"))
        phased = all(contig.phased for contig in self._contigs())
        export_contigs(chosen, output, options, is_genome=self._is_genome, phased=phased)

    def write_vcf(self, output: OutputFile, **options: Unpack[ExportKeywords]) -> None:
        """Write the genotypes as one VCF.

        :param output: An open file, or a path. One that ends in `.gz` is bgzipped.
        :param options: Those of `export`.
        """
        if isinstance(output, str | os.PathLike):
            check_not_an_input(output, [options.get("ancestral")])
            check_name(output, "VCF")
        self.export(output, **options)
