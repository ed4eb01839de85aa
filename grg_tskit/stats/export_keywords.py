"""The keywords of the methods `export` and `write_vcf`, and the export that they ask for."""

from contextlib import ExitStack
from typing import TypedDict

from ..ancestral.kinds import counted_from
from ..ancestral.lookup import Ancestral
from ..ancestral.source import open_ancestral
from ..core.aliases import AncestralLike, OutputFile
from ..core.errors import contig_option, whole_number
from ..core.threads import thread_count
from ..formats.contigs import Contig
from ..formats.outputs import check_not_an_input
from ..formats.text.bgzf import DEFAULT_LEVEL, MAX_LEVEL
from .chosen_contigs import ContigNames
from .export import ExportOptions, write


class ExportKeywords(TypedDict, total=False):
    contig: str | None
    contigs: ContigNames
    ancestral: AncestralLike | None
    zero_based: bool
    allow_mismatch: bool
    split_alleles: bool
    compression_level: int
    threads: int | None
    progress: bool


def export_contigs(
    contigs: list[Contig], output: OutputFile, given: ExportKeywords, is_genome: bool, phased: bool
) -> None:
    if unknown := sorted(given.keys() - ExportKeywords.__optional_keys__):
        raise TypeError(f"an export got an unexpected keyword argument {unknown[0]!r}")
    contig, ancestral = contig_option(given.get("contig")), given.get("ancestral")
    allow_mismatch = given.get("allow_mismatch", False)
    level = given.get("compression_level", DEFAULT_LEVEL)

    def ancestral_of(name: str) -> Ancestral | None:
        alleles = counted_from(source.for_contig(name), given.get("zero_based", False))
        return None if getattr(alleles, "lacks_contig", False) else alleles

    options = ExportOptions(
        contig=contig,
        ancestral_of=None if ancestral is None else ancestral_of,
        allow_mismatch=allow_mismatch,
        split_alleles=given.get("split_alleles", False),
        compression_level=whole_number("compression_level", level, 0, MAX_LEVEL),
        threads=thread_count(given.get("threads")),
        progress=given.get("progress", False),
        phased=phased,
    )
    check_not_an_input(output, [ancestral])
    with ExitStack() as stack:
        if ancestral is not None:
            source = stack.enter_context(
                open_ancestral(
                    ancestral, is_genome=is_genome, contig=contig, any_contig=allow_mismatch
                )
            )
        write(contigs, output, options)
