"""Site frequency spectra, as tskit defines them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..building.subsetting import warn_if_moved_across
from ..core.aliases import OutputFile, SampleSets, Windows
from ..core.arrays import Array, run_of_rows, run_offsets
from ..core.display import notices
from ..core.errors import InputError, warn
from ..core.labels import floats_of, set_samples
from ..core.paths import PathLike
from ..core.tables import NULL, Mutations, Tables
from ..formats.contigs import Contig
from ..formats.outputs import check_plot, together
from ..formats.text.tsv import ROWS_PER_WRITE
from ..formats.vcf.vcf_writer import write_text
from ..topology.counts import count_in
from ..topology.subgraph import samples_under
from .callable_bases import callable_between, is_callable, per_base
from .choices import check_one_ploidy, membership_of, sets_across
from .plots import plot_joint
from .projection import Project, add_projected, projected_sizes

_MAX_CELLS = 2**31


def _folded(counts: Array, called: Array) -> Array:
    """Each row or its mirror image, whichever has fewer copies. Ties fall as in tskit."""
    excess = np.cumsum(2 * counts - called, axis=1)[:, ::-1]
    deciding = excess[np.arange(len(excess)), np.argmax(excess != 0, axis=1)]
    return np.where(deciding[:, None] > 0, called - counts, counts)


def extent(tables: Tables) -> tuple[int, int]:
    (start, end), position = tables.bp_range, tables.mutations.position
    if len(position) and not start <= position[0] <= position[-1] < end:
        return int(position[0]), int(position[-1]) + 1
    return start, max(end, start + 1)


def breakpoints(tables: Tables, windows: Windows | None) -> Array:
    if windows is None:
        return np.array(extent(tables))
    if isinstance(windows, str) and windows == "sites":
        start, end = extent(tables)
        return np.array([start, *np.unique(tables.mutations.position)[1:], end])
    try:
        breaks = np.array(windows, float)
    except (TypeError, ValueError, OverflowError):
        breaks = np.empty(0)
    is_list = breaks.ndim == 1 and len(breaks) > 1 and np.isfinite(breaks).all()
    if not (is_list and np.all(np.diff(breaks) > 0)):
        raise InputError('windows must be two or more increasing positions, or "sites"')
    warn_if_moved_across(tables, breaks)
    return breaks


@dataclass
class Unresolved:
    """Counts, over all the contigs, the sites at which ALT is not known to be derived."""

    resolved: bool  # whether the sites with no ancestral allele are left out
    expected: bool = False  # whether the statistic goes by their probabilities, and not by REF
    has_probabilities: bool = False
    is_polarized: bool = False
    unknown: int = 0
    not_ref: int = 0

    def kept(self, tables: Tables, rows: Array, as_derived: bool = True) -> Array:
        """Which of these mutations a statistic counts."""
        mutations = tables.mutations
        self.is_polarized |= tables.is_polarized
        self.has_probabilities |= mutations.ancestral_probability is not None
        ancestral = mutations.allele_codes(mutations.ancestral, len(mutations))[rows]
        kept = (ancestral != NULL) | (not self.resolved)
        if as_derived:
            site = run_of_rows(mutations.site_offsets)[rows]
            differs = ancestral != mutations.ref[rows]
            self.unknown += _num_distinct(site[kept & (ancestral == NULL)])
            self.not_ref += _num_distinct(site[differs & (ancestral != NULL)])
        return kept

    def judge(self, statistic: str) -> None:
        if self.resolved and not self.is_polarized:
            raise InputError("no site of the graph has an ancestral allele; polarize it first")
        if self.expected and not self.has_probabilities:
            raise InputError(
                "no site of the graph has an ancestral probability; polarize it by the result of "
                "`infer-ancestral`, or by another VCF with AA_prob"
            )
        causes = []
        if self.unknown:
            causes.append(
                f"{self.unknown:,} sites with no ancestral allele, which --resolved "
                "(resolved=True) leaves out"
            )
        if self.not_ref and not self.expected:
            causes.append(
                f"{self.not_ref:,} sites whose ancestral allele is not REF, which --resolved "
                "keeps: polarize the graph again"
            )
        if causes and self.is_polarized:
            warn(f"{statistic} counts ALT as derived at {', and at '.join(causes)}")


def _num_distinct(sites: Array) -> int:
    return int(np.count_nonzero(np.bincount(sites)))


@dataclass
class LeftOut:
    """Counts, over all the contigs, the variable sites and those that a spectrum leaves out."""

    variable: int = 0
    too_few_calls: int = 0
    no_ancestral: int = 0

    def report(self) -> None:
        of_all = f"of {self.variable:,} variable sites"
        if self.too_few_calls:
            warn(
                f"the spectrum leaves out {self.too_few_calls:,} {of_all}, for too few calls; "
                "a projection to fewer samples may keep them (--project, or project in Python)"
            )
        if self.no_ancestral:  # That was asked for, so it is no warning.
            notices.info(
                f"The spectrum leaves out {self.no_ancestral:,} {of_all}, for no ancestral allele"
            )


def _existing(tables: Tables) -> Array:
    """Flags for the haplotypes that a contig has: no male's second on X, and no female's on Y.

    One does not exist if it has no call anywhere, or if the calls are too short for it at most
    sites. It takes most, since males are diploid at the ends of X.
    """
    mutations, count = tables.mutations, tables.topology.num_samples
    exists = np.ones(count, bool)
    if not mutations.has_missing:
        return exists
    if (absent := mutations.by_site(mutations.absent)) is not None:
        (entries, index), times_absent = absent.entries(), np.zeros(count, np.int64)
        for entry, sites in zip(entries, np.bincount(index, minlength=len(entries)), strict=True):
            times_absent[set_samples(entry)] += sites
        exists = 2 * times_absent <= len(index)
    if mutations.missing.min() != NULL:
        never_called = np.flatnonzero(exists)
        for node in np.unique(mutations.missing):
            uncalled = samples_under(tables.topology, node)
            if not len(never_called := never_called[np.isin(never_called, uncalled)]):
                break
        exists[never_called] = False
    return exists


def _existing_sizes(contigs: list[Contig], sets: SampleSets | None) -> Array | None:
    """The most haplotypes that each set has on any contig, or None if that is all of them."""
    most = np.zeros(1, np.int64)
    for contig in contigs:
        tables = contig.load()
        membership = membership_of(tables.samples, sets)[0]
        sizes = membership.sum(axis=1)
        most = np.maximum(most, (membership & _existing(tables)).sum(axis=1))
        if np.array_equal(most, sizes):
            return None
        del tables
    return np.where(most > 0, most, sizes)


class SpectrumOptions(NamedTuple):
    polarised: bool
    span_normalise: bool = False
    resolved: bool = False
    project: Project = None
    #: Count each allele, REF too, by the chance that it is derived.
    expected: bool = False
    #: Give every site the same number of calls, and fold the ALTs' spectrum. Otherwise folding is
    #: tskit's, in which each allele, REF too, counts a half.
    for_dadi: bool = False


def _derived_chances(mutations: Mutations, rows: Array, is_ref: Array, copies: Array) -> Array:
    """For the ALTs of some rows and the REFs of others, which are all the alleles of their sites.

    What an ancestral allele's probability leaves goes to the other alleles, by their copies. An
    allele with no probability is certain, and REF stands in where there is no ancestral allele.
    """
    count, site = len(mutations), run_of_rows(mutations.site_offsets)[rows]
    ancestral = mutations.allele_codes(mutations.ancestral, count)[rows]
    allele = np.where(is_ref, mutations.ref[rows], mutations.alt[rows])
    is_ancestral = np.where(ancestral == NULL, is_ref, allele == ancestral)
    doubt = np.nan_to_num(1 - floats_of(mutations.ancestral_probability, count)[rows].astype(float))
    others = np.bincount(site, copies * ~is_ancestral)[site]
    return np.where(is_ancestral, doubt, 1 - doubt * copies / others.clip(1))


def spectrum_by_window(
    tables: Tables,
    sample_sets: SampleSets | None,
    windows: Windows | None,
    options: SpectrumOptions,
    unresolved: Unresolved,
    left_out: LeftOut | None = None,
) -> tuple[Array, Array]:
    """One contig's joint spectrum in each window, and the windows' callable bases."""
    num_samples, mutations = tables.topology.num_samples, tables.mutations
    polarised, project = options.polarised, options.project
    membership, _ = membership_of(tables.samples, sample_sets)
    breaks = breakpoints(tables, windows)
    sizes, spans = membership.sum(axis=1), callable_between(tables, breaks)
    if project is None and options.for_dadi:
        project = sizes
    kept = sizes if project is None else projected_sizes(project, sizes)
    if len(spans) * np.prod(kept + 1.0) > _MAX_CELLS:
        raise InputError(
            f"a joint spectrum of sets of sizes {kept.tolist()}"
            f"{f' in {len(spans):,} windows' * (len(spans) > 1)} is too large to hold"
        )
    if sample_sets is not None:
        membership = np.vstack([membership, np.ones(num_samples, bool)])
    counts = count_in(tables, membership, variants_only=True)  # The last column is everyone.
    rows = run_offsets(mutations.position, mutations.ref, mutations.alt)[:-1]
    copies = counts.alt[rows]
    by_halves = not (polarised or options.for_dadi)
    num_alts = len(rows)
    if by_halves or options.expected:
        sites = mutations.site_offsets[:-1]
        copies, rows = np.vstack([copies, counts.ref[sites]]), np.concatenate([rows, sites])
    weights = np.ones(len(rows))
    if options.expected:
        weights = _derived_chances(mutations, rows, np.arange(len(rows)) >= num_alts, copies[:, -1])
    missing = counts.missing[rows]
    window = np.searchsorted(breaks, mutations.position[rows], side="right") - 1
    fixed_at = num_samples if polarised else num_samples - missing[:, -1]
    counted = (copies[:, -1] > 0) & (copies[:, -1] < fixed_at)
    counted &= (window >= 0) & (window < len(spans)) & (weights > 0) & is_callable(tables, rows)
    called = sizes - missing[:, : len(sizes)]
    site = run_of_rows(mutations.site_offsets)[rows]
    variable = _num_distinct(site[counted])
    if project is not None:
        counted &= (called >= kept).all(axis=1)
    well_called = _num_distinct(site[counted])
    counted[counted] = unresolved.kept(tables, rows[counted], as_derived=polarised)
    if left_out is not None:
        left_out.variable += variable
        left_out.too_few_calls += variable - well_called
        left_out.no_ancestral += well_called - _num_distinct(site[counted])
    window, copies, called = window[counted], copies[counted, : len(sizes)], called[counted]
    found = np.zeros((len(spans), *(kept + 1)))
    if project is None:
        copies = copies if polarised else _folded(copies, called)
        np.add.at(found, (window, *copies.T), weights[counted] if polarised else 0.5)
    else:
        add_projected(found, window, copies, called, weights[counted])
        if not polarised:
            cells, unfolded = np.argwhere(found), found
            found, mirrored = np.zeros_like(found), _folded(cells[:, 1:], kept)
            np.add.at(found, (cells[:, 0], *mirrored.T), unfolded[tuple(cells.T)])
        if by_halves:
            found /= 2
    return found, spans


def _spectrum(contigs: list[Contig], sets: SampleSets | None, options: SpectrumOptions) -> Array:
    """The spectra of the contigs' windows, or without windows the sum of the contigs' spectra."""
    if options.project is None:
        check_one_ploidy(contigs)
        if options.for_dadi:
            options = options._replace(project=_existing_sizes(contigs, sets))
    if options.expected and not options.polarised:
        raise InputError(
            "expected is for an unfolded spectrum: pass polarised=True, or no --folded"
        )
    unresolved = Unresolved(options.resolved, options.expected)
    has_windows = contigs[0].windows is not None
    spectra, spans, left_out = list[Array](), list[Array](), LeftOut()
    for contig in contigs:
        try:
            found, span = spectrum_by_window(
                contig.load(), sets, contig.windows, options, unresolved, left_out
            )
        except InputError as error:
            if not spectra:
                raise
            raise InputError(f"contig {contig.name!r}: {error}") from None
        if spectra and spectra[0].shape[1:] != found.shape[1:]:
            raise InputError(
                f"the sample sets have other sizes on contig {contig.name!r} than on "
                f"{contigs[0].name!r}. Choose contigs that agree, with --contig for each "
                "(contigs in Python)"
            )
        if spectra and not has_windows:
            spectra[0] += found
            spans[0] += span
        else:
            spectra.append(found)
            spans.append(span)
    unresolved.judge("the spectrum")
    left_out.report()
    found = np.concatenate(spectra) if len(spectra) > 1 else spectra[0]
    if options.span_normalise:
        found = per_base(found, np.concatenate(spans).reshape(-1, *[1] * (found.ndim - 1)))
    return found if has_windows else found[0]


def _set_names(sets: Any, count: int) -> list[str]:
    if sets is None or isinstance(sets, str):
        return [sets or "all"]
    listed = list(sets) if len(sets) == count else [None]
    return [str(s) if isinstance(s, str) else f"set {index}" for index, s in enumerate(listed)]


def named_spectrum(
    contigs: list[Contig], given: SampleSets | None, options: SpectrumOptions, plot: PathLike | None
) -> tuple[Array, list[str]]:
    """The spectrum of the given sets, and their names. It is drawn too, if there is a `plot`."""
    has_windows = contigs[0].windows is not None
    if plot is not None:
        if has_windows:
            raise InputError("plot draws one spectrum, so it cannot have windows")
        check_plot(plot)
    sets = sets_across(contigs, given)
    sites = _spectrum(contigs, sets, options)
    labels = list(map(str, given)) if isinstance(given, Mapping) else sets
    names = _set_names(labels, sites.ndim - has_windows)
    if plot is not None:
        plot_joint(plot, sites, names, folded=not options.polarised)
    return sites, names


def _dadi_lines(names: Sequence[str], sites: Array, folded: bool) -> Iterator[bytes]:
    """The shape, the cells and the mask, a line each. dadi halves a folded tie."""
    if unfit := [name for name in names if '"' in name or not name.isprintable()]:
        raise InputError(f"dadi's format cannot hold the name {unfit[0]!r}")
    copies, total = sum(np.indices(sites.shape, sparse=True)), sum(sites.shape) - sites.ndim
    masked = (copies == 0) | (copies == total)
    if folded:
        sites = (sites + np.flip(sites)) * (1 + np.sign(total - 2 * copies)) / 2
        masked |= 2 * copies > total
    heading = [*map(str, sites.shape), "folded" if folded else "unfolded"]
    yield " ".join([*heading, *(f'"{name}"' for name in names)]).encode() + b"\n"
    for cells in sites.ravel(), np.ravel(masked):
        for start in range(0, len(cells), ROWS_PER_WRITE):
            block = cells[start : start + ROWS_PER_WRITE].tolist()
            yield b" " * (start > 0) + b" ".join(b"%.15g" % cell for cell in block)
        yield b"\n"


def write_dadi(
    output: OutputFile,
    contigs: list[Contig],
    sets: SampleSets | None,
    options: SpectrumOptions,
    plot: PathLike | None,
) -> Array:
    with together(output, plot) as batch:
        plot = plot and batch.joined_by(plot)
        sites, names = named_spectrum(contigs, sets, options._replace(for_dadi=True), plot)
        write_text(output, _dadi_lines(names, sites, folded=not options.polarised))
    return sites
