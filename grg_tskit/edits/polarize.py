"""Make the ancestral allele REF at every site where it is one of the alleles."""

import io
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..ancestral.coordinates import site_alleles
from ..ancestral.lookup import (
    REF_ALLELES,
    Ancestral,
    AncestralAlleles,
    AncestralSequence,
    Lookup,
    from_shared,
    outgroup_samples,
)
from ..ancestral.source import contig_named, counted_from
from ..building.reading import individuals_named, with_outgroups
from ..building.sources import Excerpt
from ..core.arrays import Array, offsets_of, run_of_rows
from ..core.errors import Finding, Requirement, note, warn
from ..core.labels import Labels, overlaid
from ..core.origin import PolarizedBy
from ..core.paths import PathLike
from ..core.settings import Polarizing, Remapping, incidental
from ..core.tables import NULL, Tables
from ..formats.figures import check_plot
from ..formats.registry import check_name
from ..remapping.engine import MappedEdit, finish_edit, map_edit
from ..stats.spectra import alt_frequencies
from ..topology.counts import count_alleles
from ..validation.claims import IsInput
from . import site_outcomes
from .edit import Edit, Edited, EditInputs
from .flipping import classify, flip, former_refs
from .site_outcomes import FLIPPED, OUTCOMES, SiteNames, SiteOutcomes, joined_outcomes, write_report


def _outcomes(tables: Tables, ancestral: Lookup, outcome: Array, new_ref: Array) -> SiteOutcomes:
    mutations = tables.mutations
    refs = Lookup(mutations.site_ref, mutations.alleles), Lookup(new_ref, mutations.alleles)
    alt = Lookup(mutations.alt, mutations.alleles)
    names = SiteNames(tables.origin.contig, mutations.site_offsets, alt, mutations.identifier)
    columns = (*refs, ancestral, Lookup(outcome, OUTCOMES))
    return SiteOutcomes(mutations.site_position, columns, names)


def _outgroup_alleles(tables: Tables, samples: Array) -> AncestralAlleles:
    mutations, (alt, ref, missing) = tables.mutations, count_alleles(tables, samples)
    first, site = mutations.site_offsets[:-1], run_of_rows(mutations.site_offsets)
    called = len(samples) - missing
    code = np.where((ref == called)[first] & (called[first] > 0), mutations.site_ref, NULL)
    # A haplotype can have two ALTs, and then has no one allele to share.
    fixed = np.flatnonzero((alt == called) & (called > 0))
    code[site[fixed]] = mutations.alt[fixed]
    code[site[(alt > 0) & (mutations.alt != code[site])]] = NULL
    texts = np.array([*mutations.alleles, ""], object)
    return from_shared(mutations.site_position, texts[mutations.site_ref], texts[code])


@dataclass(frozen=True)
class OutcomeCounts(Finding):
    has_contig: bool
    already: int
    flipped: int
    unknown: int
    not_snv: int
    mismatch: int

    def summary(self) -> dict[str, Any]:
        counts = {outcome: getattr(self, outcome) for outcome in OUTCOMES}
        return {"outcomes": counts, "lacks_ancestral": not self.has_contig}


class Flips(NamedTuple):
    """What became of the input's sites and mutations."""

    sites: SiteOutcomes
    mutation_map: Array
    mutation_sign: Array
    spectrum_before: Array | None = None


def _without_tree_states(tables: Tables) -> Tables:
    """The first source takes the place of the trees, so a site that it lacks is unresolved."""
    mutations = tables.mutations
    if tables.origin.polarized_by is not None or mutations.source_id is None:
        return tables
    rows = np.flatnonzero((mutations.source_id.coded.codes != 0) & ~mutations.is_flipped)
    ancestral = overlaid(mutations.ancestral, len(mutations), rows, None)
    return replace(tables, mutations=replace(mutations, ancestral=ancestral))


def check_outgroup(excerpt: Excerpt, options: Polarizing) -> None:
    """A wrong name is refused before the long work."""
    if options.outgroup is not None:
        excerpt.check_samples_early(partial(outgroup_samples, outgroup=options.outgroup))


def find_ancestral_alleles(
    tables: Tables, contig: str | None, source: Ancestral | None, options: Polarizing
) -> tuple[Tables, Lookup]:
    """Look each site up in `source`, or else where the options say. The graph notes the rules.

    It also notes who served as an outgroup, here or for the source.
    """
    kind = "sequence" if isinstance(source, AncestralSequence) else "alleles"
    outgroups = []
    if options.ref_is_ancestral:
        kind, source = "ref", REF_ALLELES
    elif source is None:
        assert options.outgroup is not None
        samples = outgroup_samples(tables.samples, options.outgroup)
        kind, source = "outgroup", _outgroup_alleles(tables, samples)
        outgroups = (samples // tables.samples.ploidy).tolist()
    elif source.outgroups:
        outgroups = individuals_named(tables.samples, source.outgroups)
    tables = replace(tables, samples=with_outgroups(tables.samples, outgroups))
    cause = (
        f"{source.name} has none of the input's contigs. Check that it is of the same assembly, "
        "and that both have the same names for the contigs"
    )
    note(Requirement("ancestral", not source.lacks_contig, cause))
    if options.indels and kind == "sequence" and "indels" in options.given:
        warn("a sequence names no whole alleles, so indels has no effect")
    rules = PolarizedBy(
        options.zero_based, options.high_confidence, options.indels, options.min_probability or None
    )
    origin = tables.origin.named(contig_named(source, contig)).after(
        "polarize", ancestral=kind, **rules.stated(), drop_unresolved=options.drop_unresolved
    )
    tables = replace(_without_tree_states(tables), origin=origin._replace(polarized_by=rules))
    if options.min_probability:
        has_any = isinstance(source, AncestralAlleles) and source.alleles.probability is not None
        cause = (
            f"the ancestral source has no AA_prob, so no site reaches {options.min_probability}. "
            "`infer-ancestral` writes one that has; or pass --min-probability 0"
        )
        note(Requirement("min_probability", has_any, cause))
    return tables, site_alleles(source, tables.mutations, options.allow_mismatch)


def map_flips(
    tables: Tables, lookup: Lookup, rules: Polarizing, coalescences: bool, options: Remapping
) -> tuple[MappedEdit, Flips]:
    mutations = tables.mutations
    outcome, chosen = classify(tables, lookup, rules)
    flipped = np.flatnonzero(outcome == FLIPPED)
    kept_sites = (outcome <= FLIPPED) | (not rules.drop_unresolved)
    sizes, new_ref = np.diff(mutations.site_offsets), mutations.site_ref.copy()
    new_ref[flipped] = mutations.alt[chosen]
    resolved = np.flatnonzero((outcome <= FLIPPED).repeat(sizes))
    found = mutations.allele_labels(new_ref.repeat(sizes)[resolved])
    chances = None
    if lookup.probability is not None:
        chances = Labels.of_floats(lookup.probability.repeat(sizes)[resolved])
    noted = replace(
        mutations,
        ancestral=overlaid(mutations.ancestral, len(mutations), resolved, found),
        ancestral_probability=overlaid(
            mutations.ancestral_probability, len(mutations), resolved, chances
        ),
    )
    edited, new_row, sign = flip(
        noted, flipped, chosen, tables.topology.num_nodes, kept_sites.repeat(sizes)
    )
    if rules.drop_unresolved:
        coverage = tables.coverage.lacking(mutations.site_position[~kept_sites])
        tables = replace(tables, coverage=coverage.thinned())
    mapped = map_edit(tables, edited, former_refs(tables, flipped), options, coalescences)
    return mapped, Flips(_outcomes(tables, lookup, outcome, new_ref), new_row, sign)


class Polarize(Edit, Polarizing):
    is_conversion = sends_windows = True

    report: PathLike | None = incidental(None)
    plot: PathLike | None = incidental(None)

    def before_reading(self, inputs: EditInputs) -> Excerpt:
        counted_from(inputs.ancestral, self.zero_based)  # which refuses a source with no letters
        check_outgroup(inputs.first, self)
        return inputs.first

    def apply(self, tables: Tables, inputs: EditInputs) -> Edited:
        source = counted_from(inputs.ancestral, self.zero_based)
        tables, lookup = find_ancestral_alleles(tables, inputs.first.contig, source, self)
        before = None if self.plot is None else alt_frequencies(tables)
        mapped, flips = map_flips(tables, lookup, self, inputs.job.coalescences, inputs.job)
        del tables  # which frees a graph that was read here
        polarized, stats = finish_edit(mapped)
        has_contig = source is None or not source.lacks_contig
        note(OutcomeCounts(has_contig, **flips.sites.counts()))
        claim = IsInput(inputs.first, self, source)
        return Edited(polarized, claim, stats, flips._replace(spectrum_before=before))

    def join_details(self, details: list[Flips], sizes: list[int]) -> Flips:
        sites, maps, signs, spectra = zip(*details, strict=True)
        starts = offsets_of(sizes).tolist()
        rows = [np.where(own == NULL, own, own + at) for own, at in zip(maps, starts, strict=False)]
        before = None if spectra[0] is None else np.sum(spectra, axis=0)
        return Flips(joined_outcomes(sites), np.concatenate(rows), np.concatenate(signs), before)

    def told(self, details: Flips) -> dict[str, Any]:
        return {name: getattr(details, name) for name in ("sites", "mutation_map", "mutation_sign")}

    def reports(self) -> dict[str, PathLike]:
        wanted = {"report": self.report, "plot": self.plot}
        return {name: path for name, path in wanted.items() if path is not None}

    def check_reports(self) -> None:
        if self.report is not None:
            check_name(self.report, "TSV")
        if self.plot is not None:
            check_plot(self.plot)

    def report_share(self, name: str, tables: Tables, details: Flips) -> bytes:
        if name == "report":
            return b"".join(details.sites._rows())
        spectra = details.spectrum_before, alt_frequencies(tables, only_derived=True)
        np.save(stored := io.BytesIO(), np.array(spectra))
        return stored.getvalue()

    def write_report(self, name: str, path: PathLike, shares: Iterable[bytes]) -> None:
        if name == "report":
            return write_report(path, shares)
        by_size: dict[int, Array] = {}
        for pair in (np.load(io.BytesIO(share)) for share in shares):
            by_size[pair.size] = by_size.get(pair.size, 0) + pair
        before, after = map(site_outcomes.summed_spectra, zip(*by_size.values(), strict=True))
        site_outcomes.plot_spectra(path, before, after)
