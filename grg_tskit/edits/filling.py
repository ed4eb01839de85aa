"""Warn where a site that only one input has may get the wrong calls, or the wrong REF."""

import numpy as np

from ..core.arrays import Array, any_in_run
from ..core.findings import Occurrences, note
from ..core.tables import Mutations, Tables
from ..formats.cohorts.calls import Cohort
from ..formats.contigs import POLARIZED


def _note_sites(template: str, positions: Array) -> None:
    if len(positions):
        note(Occurrences(template, len(positions), str(positions[0])))


def note_invented_calls(
    name: str, side: Tables, joined: Mutations, lacks_site: Array, is_provisional: bool
) -> None:
    """For `absent="ref"`. `lacks_site` flags the joined rows whose site this side does not have."""
    positions = joined.site_position[any_in_run(lacks_site, joined.site_offsets)]
    if side.origin.lacks_sites:
        template = (
            f"sites were filtered out of the {name}, so --absent ref may invent REF calls for its "
            "individuals at the {count} sites that it lacks, first at position {first}. Add before "
            "you filter, or filter both alike, or leave out --absent ref"
        )
        _note_sites(template, positions)
    if is_provisional:
        template = (
            f"REFs are provisional, so at the {{count}} sites that the {name} lacks, first at "
            "position {first}, --absent ref may give its individuals the wrong allele. Settle REF "
            "with `plink2 --ref-from-fa --fa FASTA --make-pgen`, or leave out --absent ref"
        )
        _note_sites(template, positions)


def note_callable_gaps(name: str, side: Tables, joined: Mutations, lacks_site: Array) -> None:
    """For `absent="missing"`. Where a side was called and has no site, its calls were REF."""
    if (bases := side.origin.callable) is not None and not side.origin.is_filtered:
        positions = joined.site_position[any_in_run(lacks_site, joined.site_offsets)]
        template = (
            f"the {name} lacks {{count}} sites in its own callable bases, first at position "
            "{first}. Its calls there are now missing, which biases diversity, divergence and "
            "Fst. If they were REF, pass --absent ref"
        )
        _note_sites(template, positions[bases.has(positions)])


def note_unknown_source_refs(cohort: Cohort | None, positions: Array, graph: Tables) -> None:
    """A VCF that was exported from a polarized graph does not say which of its sites flipped."""
    if cohort is not None and POLARIZED in cohort.header:
        template = (
            "the new sites come from a polarized VCF, which does not say what their REF was "
            "before. So at {count} positions, first {first}, `unpolarize` cannot bring it back, "
            "and the ancestral allele is not kept. Give the .grg that it was exported from"
        )
        _note_sites(template, np.setdiff1d(positions, graph.mutations.position))
