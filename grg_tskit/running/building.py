"""Convert or polarize every contig of an input."""

import contextlib
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Unpack

from ..ancestral.by_contig import Ancestors
from ..ancestral.coordinates import ALL_UNKNOWN
from ..ancestral.listed import from_lists
from ..ancestral.lookup import Ancestral
from ..ancestral.sources import AncestralOptions
from ..conversion.input_options import input_options
from ..core.aliases import Ids, Individuals, Names, Populations
from ..core.display import printable
from ..core.errors import warn
from ..core.paths import PathLike
from ..core.phases import logged
from ..core.progress import progress_bar
from ..formats.files import files_in, is_genome
from ..formats.grg.manifest import file_for
from ..formats.outputs import write_errors
from ..genome import Genome, load_genome
from ..graph import GRG
from ..remapping.options import Options, RemapOptions, checked_options, shows_options
from ..remapping.scheduling import open_workers
from .pieces import Piece, Recipe, joined
from .running import Cluster, Contigs, Source, contig_of, here
from .writing import Writer, blamed, signature, writing

_OWN = "source", "folder", "resume", "force", "threads", "progress", "scheduler", "executor"
_READING = (
    "pass_only",
    "individuals",
    "populations",
    "individual_names",
    "ploidy",
    "isolated_as_missing",
    "drop_times",
)


def _paths(source: PathLike) -> list[PathLike]:
    if is_genome(source):
        return [Path(source, file_for(contig)) for contig in load_genome(source)]
    return files_in(source)


def _finish(
    writer: Writer, contigs: Contigs, key: str, recipe: Recipe, lacking: set[str], progress: bool
) -> Iterator[None]:
    def counted(pieces: Iterator[Piece], label: str) -> Iterator[Piece]:
        with progress_bar(progress, printable(label), None, "pieces") as advance:
            for piece in pieces:
                yield piece
                advance(1)

    for contig, pieces, whole in contigs:
        with blamed(contig), logged(f"Contig {printable(contig)}"):
            if (made := joined(counted(pieces, contig), recipe.seed, whole)) is not None:
                summary: dict[str, Any] = {"validated": recipe.seed is not None}
                if recipe.how is not None:
                    summary |= {"outcomes": made.outcomes, "lacks_ancestral": contig in lacking}
                writer.add(contig, GRG(made.tables), key, **summary)
                writer.warn(
                    contig, (w for w in made.warnings if w != ALL_UNKNOWN or contig not in lacking)
                )
        del made
        yield


def _build(given: dict[str, Any], how: AncestralOptions | None, options: Options) -> Genome:
    """`given` has the caller's arguments by name."""
    chosen = {name: given[name] for name in _READING if name in given}
    seed = secrets.randbits(128) if given["validate"] else None
    local = replace(options, executor=None, scheduler=None, progress=False)
    recipe = Recipe(
        input_options(threads=options.threads, **chosen),
        how and replace(how, ancestral=None),
        local,
        bool(given["coalescences"]),
        seed,
    )
    paths = _paths(given["source"])
    names, lacking = list(map(contig_of, paths)), set[str]()
    settings = signature(
        replace(recipe.reading, threads=1),
        *(given[name] for name in sorted(given) if name not in _OWN + _READING),
        options.batch_size,
        options.window,
    )
    with contextlib.ExitStack() as stack:
        inputs = given["source"], given.get("ancestral")
        writer = stack.enter_context(
            writing(given["folder"], inputs, given["resume"], given["force"])
        )
        keys, ancestors = [signature(path, settings) for path in paths], None
        sources = [
            Source(*source) for source in zip(paths, names, map(writer.keep, keys), strict=True)
        ]
        if how is not None and how.outgroup is None:
            with write_errors(writer.folder):
                spool = stack.enter_context(tempfile.TemporaryFile(dir=writer.folder))
                ancestors = Ancestors(how.ancestral, spool)

        @lru_cache(1)
        def ancestral_of(contig: str) -> Ancestral | None:
            if how is None or ancestors is None:
                return None
            if (found := ancestors.of(contig, how.zero_based)) is None:
                lacking.add(contig)
            return found or from_lists([], [])

        each: Iterable[Contigs] = (here(source, ancestral_of, recipe) for source in sources)
        if options.scheduler or options.executor:
            each = Cluster(
                stack.enter_context(open_workers(options)), ancestral_of, recipe
            ).contigs(sources)
        with progress_bar(options.progress, "Genome", None, "contigs") as advance:
            for key, contigs in zip(keys, each, strict=True):
                for _ in _finish(writer, contigs, key, recipe, lacking, options.progress):
                    advance(1)
        genome = writer.finish()
    if lacking and len(lacking) == len(genome):
        warn(f"{given['ancestral']} has none of the contigs, so no site is resolved")
    return genome


def convert_genome(
    source: PathLike,
    folder: PathLike,
    *,
    resume: bool = False,
    force: bool = False,
    coalescences: bool = False,
    validate: bool = False,
    ploidy: int | None = None,
    individual_names: Names | None = None,
    individuals: Individuals | None = None,
    populations: Populations | None = None,
    pass_only: bool = False,
    isolated_as_missing: bool = True,
    drop_times: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Genome:
    """Make a graph of every contig.

    :param source: A file with any number of contigs, a folder of files, or a genome.
    :param folder: Where the genome is written.
    :param resume: Keep the folder's finished contigs whose inputs and options are the same.
    :param force: Replace a genome that is in the folder.
    :param coalescences: Compute the counts that grapp's GWAS needs, on the diploid contigs.
    :param validate: Prove each contig strictly before it is written.
    :param ploidy: For an input without individuals: each run of this many samples is one.
    :param individual_names: New names for the input's individuals, or a file of them.
    :param individuals: Take only these individuals, in this order.
    :param populations: Each individual's population by name, or a table of the two.
    :param pass_only: Take only the lines whose FILTER is PASS or `.`.
    :param isolated_as_missing: Whether a tree sequence's isolated sample is a missing call.
    :param drop_times: Store every mutation's time as unknown.
    :param threads: By default one a core.
    :param executor: Make the pieces here, at most twice `threads` at once.
    :param scheduler: Make the pieces on the Dask cluster at this address.
    :param progress: Show progress bars.
    :return: The genome.
    """
    given = dict(locals())
    where: RemapOptions = {
        "threads": threads,
        "executor": executor,
        "scheduler": scheduler,
        "progress": progress,
    }
    return _build(given, None, checked_options("convert_genome", where))


@shows_options
def polarize_genome(
    source: PathLike,
    folder: PathLike,
    ancestral: PathLike | None = None,
    *,
    resume: bool = False,
    force: bool = False,
    outgroup: Iterable[str] | Ids | None = None,
    indels: bool = False,
    zero_based: bool = False,
    high_confidence: bool = False,
    drop_unresolved: bool = False,
    allow_mismatch: bool = False,
    coalescences: bool = False,
    validate: bool = False,
    ploidy: int | None = None,
    individual_names: Names | None = None,
    individuals: Individuals | None = None,
    populations: Populations | None = None,
    pass_only: bool = False,
    **remapper: Unpack[RemapOptions],
) -> Genome:
    """Make a polarized graph of every contig. An executor or a scheduler gets whole pieces.

    :param source: A file with any number of contigs, a folder of files, or a genome.
    :param folder: Where the genome is written.
    :param ancestral: A file as for `polarize` that names its contigs, or a folder of them. A
        contig that it lacks is left unresolved.
    :param resume: Keep the folder's finished contigs whose inputs and options are the same.
    :param force: Replace a genome that is in the folder.
    :param outgroup: Instead of `ancestral`, the individuals whose shared allele is ancestral.
    :param indels: Also flip sites that are not SNVs, where the source names whole alleles.
    :param zero_based: Position p is the letter at index p, not the p-th letter.
    :param high_confidence: Treat lower-case letters as unknown.
    :param drop_unresolved: Drop the `unknown`, `not_snv` and `mismatch` sites.
    :param allow_mismatch: Go ahead even if the sequence seems not to fit the sites.
    :param coalescences: Compute the counts that grapp's GWAS needs, on the diploid contigs.
    :param validate: Prove each contig strictly before it is written.
    :param ploidy: For an input without individuals: each run of this many samples is one.
    :param individual_names: New names for the input's individuals, or a file of them.
    :param individuals: Take only these individuals, in this order.
    :param populations: Each individual's population by name, or a table of the two.
    :param pass_only: Take only the lines whose FILTER is PASS or `.`.
    :return: The genome, whose `summaries` have each contig's outcomes.
    """
    given = dict(locals())
    options = checked_options("polarize_genome", given.pop("remapper"))
    how = AncestralOptions(
        ancestral, outgroup, indels, zero_based, high_confidence, drop_unresolved, allow_mismatch
    )
    return _build(given | {"outgroup": how.outgroup}, how, options)
