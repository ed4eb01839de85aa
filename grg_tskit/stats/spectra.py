"""Site frequency spectra, in tskit's layout. Every site in one has the same number of calls."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..building.subsetting import refuse_if_moved_across
from ..core.aliases import OutputFile, SampleSets, Windows
from ..core.arrays import Array, run_of_rows, run_offsets
from ..core.bases import Bases
from ..core.coverage import Coverage
from ..core.display import notices
from ..core.errors import InputError, warn
from ..core.individuals import in_study, is_name
from ..core.labels import floats_of
from ..core.paths import PathLike
from ..core.stretches import NOBODY
from ..core.tables import NULL, Mutations, Tables
from ..formats.contigs import Contig
from ..formats.figures import check_plot
from ..formats.outputs import together
from ..formats.text.tsv import ROWS_PER_WRITE
from ..formats.vcf.vcf_writer import write_text
from ..topology.counts import count_in
from ..topology.lines import by_line
from .callable_bases import Denominator, extent, is_callable, per_base, require_bases
from .choices import check_one_ploidy, existing, membership_of, sets_across
from .direction import Direction, ancestral_codes, has_ancestral
from .plots import dadi_mask, plot_joint
from .projection import Project, add_projected, projected_sizes

_MAX_CELLS = 2**31


def _folded(counts: Array, called: Array) -> Array:
    """Each row or its mirror image, whichever has fewer copies. Ties fall as in tskit."""
    excess = np.cumsum(2 * counts - called, axis=1)[:, ::-1]
    deciding = excess[np.arange(len(excess)), np.argmax(excess != 0, axis=1)]
    return np.where(deciding[:, None] > 0, called - counts, counts)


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
    refuse_if_moved_across(tables, breaks)
    return breaks


def _num_distinct(sites: Array) -> int:
    return int(np.count_nonzero(np.bincount(sites)))


@dataclass
class LeftOut:
    """Counts, over all the contigs, the variable sites and those that a spectrum leaves out."""

    variable: int = 0
    no_ancestral: int = 0
    bases: str | None = None  # why there is no value per base, if there is none
    #: For each contig, the calls in each set at the sites that have too few.
    too_few_calls: list[Array] = field(default_factory=list)
    #: The bases that have enough calls and no variant, or NaN if a contig does not know them.
    invariant: float = 0
    no_invariant: str | None = None  # why not, although it has callable bases
    #: The sites with too few calls, in a graph that cannot tell which invariant bases have too few.
    unmatched: int = 0

    @property
    def share_kept(self) -> float:
        """Of the variable sites, by the rules that no invariant base could be held to."""
        called = self.variable - sum(map(len, self.too_few_calls))
        return (called - self.no_ancestral) / (called + self.unmatched) if called else 1

    def _way_out(self, sizes: Array) -> str:
        """The projection that loses only the worst called tenth of the sites."""
        called = np.concatenate(self.too_few_calls)
        worst_first = np.argsort((called / sizes).min(axis=1), kind="stable")
        smaller = np.minimum(called[worst_first[self.variable // 10 :]].min(axis=0), sizes).tolist()
        if not all(smaller):
            return (
                "No projection keeps nine tenths, since a set has no call at too many: choose "
                "other samples or contigs, or first drop those sites with `subset --max-missing`"
            )
        flag = " ".join(map(str, smaller))
        return f"--project {flag} (project={smaller} in Python) keeps nine tenths"

    def judge(self, sizes: Array) -> None:
        lost, of_all = sum(map(len, self.too_few_calls)), f"of {self.variable:,} variable sites"
        if 10 * lost > self.variable:
            raise InputError(
                f"the spectrum would leave out {lost:,} {of_all}, for too few calls. "
                + self._way_out(sizes)
            )
        if lost:
            warn(
                f"the spectrum leaves out {lost:,} {of_all}, for too few calls; "
                "a projection to fewer samples may keep them (--project, or project in Python)"
            )
        if self.no_invariant:
            notices.info(f"The first cell lacks the invariant bases, since {self.no_invariant}")
        if self.no_ancestral:
            notices.info(
                f"The spectrum leaves out {self.no_ancestral:,} {of_all}, for no ancestral allele"
            )


def _existing_sizes(tables: Tables, others: list[Contig], sets: SampleSets | None) -> Array:
    """The most haplotypes that each set has on any contig. As a rule the first has them all."""
    membership = membership_of(tables.samples, sets)[0]
    sizes, most = membership.sum(axis=1), (membership & existing(tables)).sum(axis=1)
    for contig in others:
        if np.array_equal(most, sizes):
            break
        most = np.maximum(most, (membership & existing(contig.load())).sum(axis=1))
    return np.where(most > 0, most, sizes)


class SpectrumOptions(NamedTuple):
    polarised: bool
    span_normalise: bool = False
    #: Leave out the sites with no ancestral allele even if the spectrum is folded.
    resolved: bool = False
    project: Project = None
    #: Count each allele, REF too, by the chance that it is derived.
    expected: bool = False
    #: Fold the spectrum of the alleles that are not REF. Otherwise folding is tskit's, in which
    #: each allele, REF too, counts a half.
    for_dadi: bool = False
    #: Be polarised after all, if any site has an ancestral allele.
    unfold_if_known: bool = False
    #: Where the callable bases are known, add those at which nobody varies to the first cell.
    with_invariant: bool = False


class Spectrum(NamedTuple):
    sites: Array
    names: list[str]  # of the sets
    is_folded: bool


def _derived_chances(
    mutations: Mutations, rows: Array, is_ancestral: Array, copies: Array
) -> Array:
    """For the ALTs of some rows and the REFs of others, which are all the alleles of their sites.

    What an ancestral allele's probability leaves goes to the other alleles, by their copies. An
    allele with no probability is certain.
    """
    count, site = len(mutations), run_of_rows(mutations.site_offsets)[rows]
    doubt = np.nan_to_num(1 - floats_of(mutations.ancestral_probability, count)[rows].astype(float))
    others = np.bincount(site, copies * ~is_ancestral)[site]
    return np.where(is_ancestral, doubt, 1 - doubt * copies / others.clip(1))


def _by_window(
    tables: Tables,
    sample_sets: SampleSets | None,
    windows: Windows | None,
    options: SpectrumOptions,
    left_out: LeftOut,
) -> tuple[Array, Array]:
    """One contig's joint spectrum in each window, and the windows' callable bases."""
    tables = by_line(tables)
    mutations, polarised = tables.mutations, options.polarised
    membership, _ = membership_of(tables.samples, sample_sets)
    breaks = breakpoints(tables, windows)
    sizes, denominator = membership.sum(axis=1), Denominator(tables, breaks, windows is not None)
    kept, spans = projected_sizes(options.project, sizes), denominator.bases

    def has_enough(_: Coverage, __: Array, called: Array) -> Array:
        return np.all([kept <= called.T], 2)

    if options.span_normalise:
        left_out.bases = left_out.bases or denominator.lack
        spans = denominator.with_calls(membership, has_enough)
    if len(spans) * np.prod(kept + 1.0) > _MAX_CELLS:
        raise InputError(
            f"a joint spectrum of sets of sizes {kept.tolist()}"
            f"{f' in {len(spans):,} windows' * (len(spans) > 1)} is too large to hold"
        )
    if sample_sets is not None:  # The last column is everyone, among whom a site must vary.
        membership = np.vstack([membership, in_study(tables.samples) | membership.any(axis=0)])
    counts = count_in(tables, membership, variants_only=True, one_each=True)
    by_halves = not (polarised or options.for_dadi)
    alts = run_offsets(mutations.position, mutations.ref, mutations.alt)[:-1]
    refs = mutations.site_offsets[:-1]
    ancestral = ancestral_codes(mutations) if polarised or options.resolved else None
    if not (by_halves or options.expected):  # Then REF counts only where it is derived.
        if polarised and ancestral is not None:
            refs = refs[((ancestral != NULL) & (ancestral != mutations.ref))[refs]]
        else:
            refs = refs[:0]
    rows, copies = np.concatenate([alts, refs]), np.vstack([counts.alt[alts], counts.ref[refs]])
    called = membership.sum(axis=1) - counts.missing[rows]
    del counts
    window = np.searchsorted(breaks, mutations.position[rows], side="right") - 1
    counted = (copies[:, -1] > 0) & (copies[:, -1] < called[:, -1])
    counted &= (window >= 0) & (window < len(spans)) & is_callable(tables)[rows]
    called, site = called[:, : len(sizes)], run_of_rows(mutations.site_offsets)[rows]
    left_out.variable += _num_distinct(site[counted])
    if options.with_invariant and not denominator.lack:
        rest = tables.coverage.without(Bases.at(mutations.position[rows[counted]]))
        invariant = Denominator(replace(tables, coverage=rest), breaks, False)
        left_out.invariant += invariant.with_calls(membership[: len(sizes)], has_enough).sum()
    elif options.with_invariant:
        left_out.invariant = np.nan
        left_out.no_invariant = denominator.lack if tables.coverage.is_known else None
    lacking = np.flatnonzero(counted & (called < kept).any(axis=1))
    one_a_site = lacking[np.unique(site[lacking], return_index=True)[1]]
    left_out.too_few_calls.append(called[one_a_site].astype(np.int32))
    is_unmatched = tables.coverage.uncalled.at(mutations.position[rows[one_a_site]]) == NOBODY
    left_out.unmatched += int(is_unmatched.sum())
    counted[lacking] = False
    weights = np.full(len(rows), 0.5 if by_halves else 1.0)
    if ancestral is not None:
        ancestral = ancestral[rows]
        left_out.no_ancestral += _num_distinct(site[counted & (ancestral == NULL)])
        counted &= ancestral != NULL
        is_ancestral = ancestral == np.concatenate([mutations.alt[alts], mutations.ref[refs]])
        if options.expected:
            weights = _derived_chances(mutations, rows, is_ancestral, copies[:, -1])
        elif polarised:
            counted &= ~is_ancestral
    window, copies, called = window[counted], copies[counted, : len(sizes)], called[counted]
    found = np.zeros((len(spans), *(kept + 1)))
    if (called == kept).all():
        copies = copies if polarised else _folded(copies, called)
        np.add.at(found, (window, *copies.T), weights[counted])
    else:
        add_projected(found, window, copies, called, weights[counted])
        if not polarised:
            cells, unfolded = np.argwhere(found), found
            found, mirrored = np.zeros_like(found), _folded(cells[:, 1:], kept)
            np.add.at(found, (cells[:, 0], *mirrored.T), unfolded[tuple(cells.T)])
    return found, spans


def _spectrum(
    contigs: list[Contig], sets: SampleSets | None, options: SpectrumOptions
) -> tuple[Array, bool]:
    """The spectra of the windows, or else the sum of the contigs', and whether they are folded."""
    if (project := options.project) is None:
        check_one_ploidy(contigs)
    if options.expected and not options.polarised:
        raise InputError(
            "expected is for an unfolded spectrum: pass polarised=True, or no --folded"
        )
    has_windows, has_probabilities = contigs[0].windows is not None, False
    spectra, spans, left_out, direction = list[Array](), list[Array](), LeftOut(), Direction()
    for contig in contigs:
        tables = contig.load()
        if options.unfold_if_known and has_ancestral(tables.mutations):
            options = options._replace(polarised=True, unfold_if_known=False)
            if spectra:  # The contigs before this one were folded.
                del tables, spectra
                return _spectrum(contigs, sets, options)
        if project is None:
            project = _existing_sizes(tables, contigs[1:], sets)
        direction.see(tables.mutations)
        has_probabilities |= tables.mutations.ancestral_probability is not None
        try:
            own = options._replace(project=project)
            found, span = _by_window(tables, sets, contig.windows, own, left_out)
        except InputError as error:
            if not spectra:
                raise
            raise InputError(f"contig {contig.name!r}: {error}") from None
        del tables
        if spectra and not has_windows:
            spectra[0] += found
            spans[0] += span
        else:
            spectra.append(found)
            spans.append(span)
    if options.expected and not has_probabilities:
        raise InputError(
            "no site of the graph has an ancestral probability; polarize it by the result of "
            "`infer-ancestral`, or by another VCF with AA_prob"
        )
    if options.polarised or options.resolved:
        direction.require()
    require_bases(left_out.bases)
    left_out.judge(np.array(found.shape[1:]) - 1)
    found = np.concatenate(spectra) if len(spectra) > 1 else spectra[0]
    found.flat[0] += np.nan_to_num(left_out.invariant) * left_out.share_kept
    if options.span_normalise:
        found = per_base(found, np.concatenate(spans).reshape(-1, *[1] * (found.ndim - 1)))
    return found if has_windows else found[0], not options.polarised


def _set_names(sets: Any, count: int) -> list[str]:
    if sets is None or isinstance(sets, str):
        return [sets or "all"]
    listed = list(sets) if len(sets) == count else [None]
    return [str(s) if isinstance(s, str) else f"set {index}" for index, s in enumerate(listed)]


def named_spectrum(
    contigs: list[Contig], given: SampleSets | None, options: SpectrumOptions, plot: PathLike | None
) -> Spectrum:
    """The spectrum of the given sets, and their names. It is drawn too, if there is a `plot`."""
    has_windows = contigs[0].windows is not None
    if plot is not None:
        if has_windows:
            raise InputError("plot draws one spectrum, so it cannot have windows")
        check_plot(plot)
    sets = sets_across(contigs, given)
    sites, is_folded = _spectrum(contigs, sets, options)
    labels = list(map(str, given)) if isinstance(given, Mapping) else sets
    names = _set_names(labels, sites.ndim - has_windows)
    if plot is not None:
        plot_joint(plot, sites, names, is_folded)
    return Spectrum(sites, names, is_folded)


def _dadi_lines(sites: Array, names: Sequence[str], folded: bool) -> Iterator[bytes]:
    """The shape, the cells and the mask, a line each. dadi halves a folded tie."""
    if unfit := [name for name in names if '"' in name or not is_name(name)]:
        raise InputError(f"dadi's format cannot hold the name {unfit[0]!r}")
    if folded:
        copies = sum(np.indices(sites.shape, sparse=True))
        sites = (sites + np.flip(sites)) * (1 + np.sign(np.flip(copies) - copies)) / 2
    heading = [*map(str, sites.shape), "folded" if folded else "unfolded"]
    yield " ".join([*heading, *(f'"{name}"' for name in names)]).encode() + b"\n"
    for cells in sites.ravel(), dadi_mask(sites, folded).ravel():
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
) -> Spectrum:
    with together(output, plot) as batch:
        plot = plot and batch.joined_by(plot)
        spectrum = named_spectrum(
            contigs, sets, options._replace(for_dadi=True, with_invariant=True), plot
        )
        write_text(output, _dadi_lines(*spectrum))
    return spectrum


def alt_frequencies(tables: Tables, only_derived: bool = False) -> Array:
    """The variable ALTs by their frequency among the study's calls, scaled to all its samples."""
    tables = by_line(tables)
    mutations, study = tables.mutations, in_study(tables.samples)
    count, counts = int(study.sum()), count_in(tables, study[None], variants_only=True)
    rows = run_offsets(mutations.position, mutations.ref, mutations.alt)[:-1]
    copies, called = counts.alt[rows, 0], count - counts.missing[rows, 0]
    varies = (copies > 0) & (copies < called) & is_callable(tables)[rows]
    if only_derived:
        varies &= (ancestral_codes(mutations) == mutations.ref)[rows]
    bins = np.rint(copies[varies] * count / called[varies]).astype(np.int64)
    return np.bincount(bins, minlength=max(count, 1) + 1).astype(float)
