"""Tables as dicts of columns: of windows, of mutations, of carriers and of individuals."""

from collections.abc import Iterable
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, whole_number
from ..core.individuals import default_names, population_names
from ..core.labels import texts_of
from ..core.paths import PathLike
from ..core.tables import Mutations, Samples, Tables
from ..plots import check_plot, plot_scan
from ..queries.contigs import Contig
from ..queries.counts import Population, count_in, membership_of
from ..queries.spectra import extent
from ..topology.subgraph import samples_under
from . import formulas
from .site_statistics import for_each
from .summing import Parts, Statistic, Summary, summed, watched_for_unresolved

#: Columns by name. Texts are arrays of objects.
Table: TypeAlias = dict[str, Array]
MAX_WINDOWS = 10_000_000


def population_sets(names: Iterable[str] | None) -> list[Population] | None:
    """Each population once, or None for all the samples together."""
    listed = [names] if isinstance(names, str) else [] if names is None else list(names)
    if not all(isinstance(name, str) for name in listed):
        raise InputError("populations must be a list of names")
    return list(map(Population, dict.fromkeys(listed))) or None


def joined(tables: list[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _breaks(tables: Tables, window: int | None) -> Array:
    """The ends of the span, and the multiples of `window` between them."""
    left, right = extent(tables)
    if window is None:
        return np.array([left, right])
    inner = range((left // window + 1) * window, right, window)
    if len(inner) >= MAX_WINDOWS:
        raise InputError(f"--window {window} makes more than {MAX_WINDOWS:,} windows of a contig")
    return np.array([left, *inner, right])


def _scan(parts: Parts, sets: list[Population] | None, resolved: bool) -> dict[str, Array]:
    """Each statistic, as windows by sets or by pairs of sets."""
    summaries: list[Summary] = [formulas.diversity, formulas.segregating, formulas.tajima_parts]
    statistics = [Statistic(formulas.derived_excess, formulas.diversity, resolved)]
    if pairs := list(combinations(range(len(sets or ())), 2)):
        summaries += [for_each(f, 2, pairs)[0] for f in (formulas.divergence, formulas.fst_parts)]
    statistics += [Statistic(summary, summary) for summary in summaries]
    sums, spans, _ = summed(watched_for_unresolved(parts, resolved), sets, *statistics)
    excess, diversity, segregating, tajima, *of_pairs = sums
    found = {
        "pi": diversity / spans,
        "segregating_sites": segregating.round(4),  # a sum of fractions
        "Tajimas_D": formulas.tajimas_d(tajima),
        "Fay_Wus_H": excess / spans,
    }
    if of_pairs:
        found |= {"divergence": of_pairs[0] / spans, "Fst": formulas.fst(of_pairs[1])}
    return found


def stats_table(
    contigs: list[Contig],
    sets: list[Population] | None,
    window: int | None,
    resolved: bool,
    plot: PathLike | None,
) -> Table:
    if window is not None:
        window = whole_number("--window", window, 1)
    if plot is not None:
        if window is None:
            raise InputError("--plot draws along the genome, so it needs --window")
        check_plot(plot)
    breaks_of: dict[str | None, Array] = {}  # Several contigs without a window have none.

    def part(contig: Contig) -> tuple[Tables, Array | None]:
        tables = contig.load()
        if window is not None or len(contigs) == 1:
            breaks_of[contig.name] = _breaks(tables, window)
        return tables, breaks_of.get(contig.name)

    found = _scan(map(part, contigs), sets, resolved)
    names = list(map(str, sets)) if sets else ["all"]
    sizes = {key: 2 if key in ("divergence", "Fst") else 1 for key in found}
    groups = {key: list(map(list, combinations(names, sizes[key]))) for key in found}
    if plot is not None:
        plot_scan(plot, breaks_of, groups, found)
    table = joined(
        [
            {"contig": np.full(len(ends) - 1, name, object), "left": ends[:-1], "right": ends[1:]}
            for name, ends in (breaks_of or {None: np.array([None, None])}).items()
        ]
    )
    for key, columns in found.items():
        for group, values in zip(groups[key], columns.T, strict=True):
            name = ".".join([key, *group])
            while name in table:  # Names with dots in them can make two pairs alike.
                name += "_"
            table[name] = values
    return table


def _or_dot(texts: Array) -> Array:
    return np.where(texts == "", ".", texts).astype(object)


def _mutation_columns(contig: str | None, mutations: Mutations) -> Table:
    return {
        "contig": np.full(len(mutations), contig or ".", object),
        "position": mutations.position,
        "id": _or_dot(texts_of(mutations.identifier, len(mutations))),
        "ref": mutations.text(mutations.ref),
        "alt": mutations.text(mutations.alt),
    }


def individual_table(samples: Samples) -> Table:
    population = samples.population[:: samples.ploidy]
    names = samples.individual_ids or default_names(len(population))
    return {
        "individual": np.array(names, object),
        "population": np.array([*population_names(samples), "."], object)[population],
    }


def frequency_table(tables: Tables, sets: list[Population] | None) -> Table:
    mutations, (membership, _) = tables.mutations, membership_of(tables.samples, sets)
    counts, table = count_in(tables, membership), _mutation_columns(tables.origin.contig, mutations)
    table["ancestral"] = _or_dot(texts_of(mutations.ancestral, len(mutations)))
    for index, name in enumerate(sets or ["all"]):
        table[f"{name}_count"] = counts.alt[:, index]
        table[f"{name}_called"] = membership[index].sum() - counts.missing[:, index]
    return table


def carrier_tables(tables: Tables, identifier: str | None, position: int | None) -> list[Table]:
    """A table for each mutation that matches. A VCF's ID can be several, between semicolons."""
    mutations, people, found = tables.mutations, individual_table(tables.samples), []
    if identifier is None:
        rows = np.flatnonzero(mutations.position == position)
    else:
        texts = texts_of(mutations.identifier, len(mutations))
        rows = np.flatnonzero([t != "" and identifier in (t, *t.split(";")) for t in texts])
    for row in rows.tolist():
        carriers = samples_under(tables.topology, mutations.node[row])
        who, copies = np.unique(carriers // tables.samples.ploidy, return_counts=True)
        table = _mutation_columns(tables.origin.contig, mutations.take(np.full(len(who), row)))
        table |= {name: column[who] for name, column in people.items()}
        found.append(table | {"copies": copies})
    return found
