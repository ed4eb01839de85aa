"""The queries that a graph and a genome share, apart from their statistics."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from ..ancestral.kinds import counted_from
from ..ancestral.lookup import Ancestral
from ..ancestral.source import open_ancestral
from ..core.aliases import AncestralLike, CallableBases, LinearOperator, OutputFile, SampleSets
from ..core.arrays import Array
from ..core.errors import InputError, contig_option, whole_number
from ..core.individuals import population_names
from ..core.paths import PathLike
from ..core.tables import Samples
from ..core.threads import thread_count
from ..formats.contigs import Contig
from ..formats.endings import check_name
from ..formats.figures import check_plot
from ..formats.outputs import check_not_an_input, together
from ..formats.text.bgzf import DEFAULT_LEVEL, MAX_LEVEL
from ..formats.vcf.vcf_writer import write_text
from . import plots, spectra
from .callable_bases import masked
from .chosen_contigs import AnyWindows, ContigNames, check_one_ploidy, choose_contigs, sets_across
from .export import ExportOptions, write
from .parameters import with_shared_parameters
from .projection import Project
from .tskit_calls import check_mode, like_tskit


def _axis_names(sample_sets: Any, count: int) -> list[str]:
    if sample_sets is None or isinstance(sample_sets, str):
        return [sample_sets or "all"]
    listed = list(sample_sets) if len(sample_sets) == count else [None]
    return [str(s) if isinstance(s, str) else f"set {index}" for index, s in enumerate(listed)]


class Queries:
    """A subclass says what its contigs are, and who its samples are."""

    __slots__ = ()
    _is_genome = False

    def _contigs(self) -> list[Contig]:
        raise NotImplementedError

    def _samples(self) -> Samples:
        raise NotImplementedError

    def _chosen(self, contigs: ContigNames, windows: AnyWindows = None) -> list[Contig]:
        """The contigs of a query, each with its windows."""
        chosen, source = self._contigs(), f"the {type(self).__name__}"
        named = {contig.name: contig for contig in chosen if contig.name is not None}
        if contigs is not None:
            chosen = [named[name] for name in choose_contigs(source, list(named), contigs)]
        if not isinstance(windows, Mapping):
            if len(chosen) > 1 and not (windows is None or isinstance(windows, str)):
                raise InputError("a genome's windows are a mapping from contig to breakpoints")
            return [contig._replace(windows=windows) for contig in chosen]
        own: dict[str | None, Any] = {
            name if name in named else choose_contigs(source, list(named), name)[0]: breaks
            for name, breaks in windows.items()
        }
        if contigs is None:
            chosen = [contig for contig in chosen if contig.name in own]
        if not chosen or any(own.get(contig.name) is None for contig in chosen):
            raise InputError("windows must be a mapping from each chosen contig to breakpoints")
        return [contig._replace(windows=own[contig.name]) for contig in chosen]

    @property
    def num_individuals(self) -> int:
        """The number of individuals. In a graph that is `num_samples // ploidy`."""
        return len(self._samples().population) // self._samples().ploidy

    @property
    def individual_names(self) -> tuple[str, ...] | None:
        """Each individual's name, or None if they have none."""
        return self._samples().individual_ids

    @property
    def population_names(self) -> tuple[str, ...]:
        """The `name` in each population's JSON metadata, or else its text, or else `pop_N`."""
        return population_names(self._samples())

    @with_shared_parameters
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

        A missing call or a `*` counts towards no allele, and folding is among the called samples.
        Without `windows`, a genome's contigs are summed. Without `project`, they must have one
        ploidy. A warning counts the sites that `project` leaves out.

        :param polarised: Count the ALTs. By default the spectrum is folded.
        :param span_normalise: Divide by the callable bases of the window, or else of each
            `bp_range`, or of the extent of the sites if that range does not cover them.
        :return: An array with an axis for each set, after one for the windows if they are given.
        """
        check_mode(mode, time_windows)
        options = spectra.SpectrumOptions(
            polarised, span_normalise, resolved, project, expected=expected
        )
        chosen = masked(self._chosen(contigs, windows), callable)
        return _spectrum(chosen, sample_sets, options, plot)[0]

    @with_shared_parameters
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
        plot: PathLike | None = None,
    ) -> Array:
        """Write the spectrum as the file that `Spectrum.from_file` reads in dadi and moments.

        Their models take every site to have the same number of calls. So without `project`, the
        sets have the haplotypes that exist, one for a male on X, and a warning counts the sites
        that are left out for having fewer calls. A folded file is the fold of the unfolded one,
        which differs from tskit's folding at sites with several ALTs.

        :param output: An open file, or a path.
        :param polarised: Count the ALTs. By default the spectrum is folded.
        :return: The counts of sites, as `allele_frequency_spectrum` lays them out.
        """
        options = spectra.SpectrumOptions(
            polarised, False, resolved, project, for_dadi=True, expected=expected
        )
        with together(output, plot) as batch:
            plot = plot and batch.joined_by(plot)
            sites, names = _spectrum(self._chosen(contigs), sample_sets, options, plot)
            write_text(output, spectra.dadi_lines(names, sites, folded=not polarised))
        return sites

    @with_shared_parameters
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
        :param standardize: Centre each column on its frequency p among the called samples, and
            divide it by √(p(1-p)), or by √(ploidy·p(1-p)) with `by_individual`. Missing calls and
            constant columns are 0.
        :return: A `scipy.sparse.linalg.LinearOperator` of samples, or individuals, by mutations.
        """
        from .products import side_by_side  # SciPy is slow to import.

        chosen = self._chosen(contigs)
        if not by_individual:
            check_one_ploidy(chosen)
        return side_by_side(chosen, by_individual, standardize, thread_count(threads))

    @like_tskit
    @with_shared_parameters
    def write_vcf(
        self,
        output: OutputFile,
        *,
        contig: str | None = None,
        contigs: ContigNames = None,
        ancestral: AncestralLike | None = None,
        zero_based: bool = False,
        allow_mismatch: bool = False,
        split_alleles: bool = False,
        compression_level: int = DEFAULT_LEVEL,
        threads: int | None = None,
        progress: bool = False,
    ) -> None:
        """Write the genotypes as one VCF.

        :param output: An open file, or a path. One that ends in `.gz` is bgzipped.
        """
        if isinstance(output, str | os.PathLike):
            check_not_an_input(output, [ancestral])
            check_name(output, "VCF")
        self.export(
            output,
            contig=contig,
            contigs=contigs,
            ancestral=ancestral,
            zero_based=zero_based,
            allow_mismatch=allow_mismatch,
            split_alleles=split_alleles,
            compression_level=compression_level,
            threads=threads,
            progress=progress,
        )

    @with_shared_parameters
    def export(
        self,
        output: OutputFile,
        *,
        contig: str | None = None,
        contigs: ContigNames = None,
        ancestral: AncestralLike | None = None,
        zero_based: bool = False,
        allow_mismatch: bool = False,
        split_alleles: bool = False,
        compression_level: int = DEFAULT_LEVEL,
        threads: int | None = None,
        progress: bool = False,
    ) -> None:
        """Write the genotypes in the format that the name says. A warning counts changed calls.

        :param output: A path that ends in `.bcf`, `.pgen`, `.vcz` or `.zarr`, or else an output of
            `write_vcf`. For trees there is `to_tree_sequence`.
        """
        contig, chosen = contig_option(contig), self._chosen(contigs)
        level = whole_number("compression_level", compression_level, 0, MAX_LEVEL)
        check_not_an_input(output, [ancestral])
        phased, threads = all(each.phased for each in self._contigs()), thread_count(threads)
        with ExitStack() as stack:
            read = None
            if ancestral is not None:
                found = stack.enter_context(
                    open_ancestral(
                        ancestral,
                        is_genome=self._is_genome,
                        contig=contig,
                        any_contig=allow_mismatch,
                    )
                )

                def read(name: str) -> Ancestral | None:
                    alleles = counted_from(found.for_contig(name), zero_based)
                    return None if getattr(alleles, "lacks_contig", False) else alleles

            options = ExportOptions(
                contig, read, allow_mismatch, split_alleles, level, threads, progress, phased
            )
            write(chosen, output, options)


def _spectrum(
    contigs: list[Contig], sample_sets: Any, options: spectra.SpectrumOptions, plot: PathLike | None
) -> tuple[Array, list[str]]:
    """The spectrum and the names of its sets. It is drawn too, if there is a `plot`."""
    has_windows = contigs[0].windows is not None
    if plot is not None:
        if has_windows:
            raise InputError("plot draws one spectrum, so it cannot have windows")
        check_plot(plot)
    sites = spectra.spectrum(contigs, sets := sets_across(contigs, sample_sets), options)
    if isinstance(sample_sets, Mapping):
        names = list(map(str, sample_sets))
    else:
        names = _axis_names(sets, sites.ndim - has_windows)
    if plot is not None:
        plots.plot_joint(plot, sites, names, folded=not options.polarised)
    return sites, names
