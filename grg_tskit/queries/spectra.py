"""Site frequency spectra, as tskit defines them."""

from collections import Counter

import numpy as np

from ..core.aliases import SampleSets, Windows
from ..core.arrays import Array, run_of_rows, run_offsets
from ..core.errors import InputError, warn
from ..core.tables import NULL, Mutations, Tables
from .counts import count_in, membership_of
from .projection import Project, add_projected, projected_sizes
from .subsetting import warn_if_moved_across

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


def not_derived(mutations: Mutations, ancestral: Array, rows: Array) -> Counter[str]:
    """`rows` are the mutations that an unfolded spectrum counts."""
    site, rows = run_of_rows(mutations.site_offsets), rows[ancestral[rows] != mutations.ref[rows]]
    unknown = len(np.unique(site[rows[ancestral[rows] == NULL]]))
    return Counter(unknown=unknown, other=len(np.unique(site[rows])) - unknown)


def warn_if_not_derived(tally: Counter[str], what: str = "the spectrum") -> None:
    causes = []
    if unknown := tally["unknown"]:
        causes.append(
            f"{unknown:,} sites with no ancestral allele, which --resolved (resolved=True) "
            "leaves out"
        )
    if other := tally["other"]:
        causes.append(
            f"{other:,} sites whose ancestral allele is not REF, which --resolved keeps: polarize "
            "the graph again"
        )
    if causes:
        warn(f"{what} counts ALT as derived at {', and at '.join(causes)}")


def spectrum(
    tables: Tables,
    sample_sets: SampleSets | None,
    windows: Windows | None,
    polarised: bool,
    span_normalise: bool,
    resolved: bool,
    project: Project,
    tally: Counter[str] | None = None,
) -> Array:
    """The joint spectrum of the sets, in each window if there are any.

    With `tally` the graph is one of several, and the sites to warn of are only counted there.
    """
    num_samples, mutations = tables.topology.num_samples, tables.mutations
    if resolved and mutations.ancestral is None and tally is None:
        raise InputError("no site of the graph has an ancestral allele; polarize it first")
    membership, breaks = (
        membership_of(tables.samples, sample_sets)[0],
        breakpoints(tables, windows),
    )
    sizes, spans = membership.sum(axis=1), np.diff(breaks)
    kept = sizes if project is None else projected_sizes(project, sizes)
    if len(spans) * np.prod(kept + 1.0) > _MAX_CELLS:
        raise InputError(
            f"a joint spectrum of sets of sizes {kept.tolist()}"
            f"{f' in {len(spans):,} windows' * (len(spans) > 1)} is too large to hold"
        )
    if sample_sets is not None:
        membership = np.vstack([membership, np.ones(num_samples, bool)])
    counts = count_in(tables, membership)  # The last column is over all the samples.
    rows = run_offsets(mutations.position, mutations.ref, mutations.alt)[:-1]
    copies = counts.alt[rows]
    if not polarised:
        sites = mutations.site_offsets[:-1]
        copies, rows = np.vstack([copies, counts.ref[sites]]), np.concatenate([rows, sites])
    missing = counts.missing[rows]
    window = np.searchsorted(breaks, mutations.position[rows], side="right") - 1
    fixed_at = num_samples if polarised else num_samples - missing[:, -1]
    counted = (copies[:, -1] > 0) & (copies[:, -1] < fixed_at)
    counted &= (window >= 0) & (window < len(spans))
    called = sizes - missing[:, : len(sizes)]
    if project is not None:
        counted &= (called >= kept).all(axis=1)
    if (mutations.ancestral is not None or tally is not None) and (resolved or polarised):
        ancestral = np.full(len(mutations), NULL)
        if mutations.ancestral is not None:
            ancestral = mutations.allele_codes(mutations.ancestral, len(mutations))
        if resolved:
            counted &= ancestral[rows] != NULL
        if polarised:
            note = warn_if_not_derived if tally is None else tally.update
            note(not_derived(mutations, ancestral, rows[counted]))
    window, copies, called = window[counted], copies[counted, : len(sizes)], called[counted]
    found = np.zeros((len(spans), *(kept + 1)))
    if project is None:
        copies = copies if polarised else _folded(copies, called)
        np.add.at(found, (window, *copies.T), 1 if polarised else 0.5)
    else:
        add_projected(found, window, copies, called)
        if not polarised:
            cells, unfolded = np.argwhere(found), found
            found, mirrored = np.zeros_like(found), _folded(cells[:, 1:], kept)
            np.add.at(found, (cells[:, 0], *mirrored.T), unfolded[tuple(cells.T)] / 2)
    if span_normalise:
        found /= spans.reshape(-1, *[1] * len(sizes))
    return found[0] if windows is None else found
