"""Edit or validate a genome, by doing so to each of its graphs in turn."""

import contextlib
import errno
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..ancestral.by_contig import ancestors_in
from ..ancestral.coordinates import ALL_UNKNOWN
from ..ancestral.listed import from_lists
from ..checking import validate
from ..core.display import Rows, Summarised, abridged, printable
from ..core.errors import InputError, access_error, collected_warnings, warn
from ..core.paths import PathLike
from ..core.phases import logged
from ..editing.adding import add_individuals
from ..editing.selecting import subset
from ..editing.updating.updates import remap
from ..formats.cohorts.opening import open_cohort
from ..formats.contigs import NoSuchContig, choose_contig
from ..formats.files import files_in, is_genome
from ..formats.grg.manifest import file_for
from ..formats.outputs import same_file
from ..formats.text.site_lists import bed_intervals
from ..genome import Genome, load_genome
from ..graph import GRG
from ..validation.proof import NO_EVIDENCE
from ..validation.result import Difference, ValidationResult
from .running import contig_of
from .writing import blamed, writing

#: It takes a graph and its `contig`, and gives a graph or a result that has one.
Step = Callable[..., Any]
_EMPTY = "no site meets the conditions"


def _contigs_in(path: PathLike) -> list[str]:
    if (name := contig_of(path)) is not None:
        return [name]
    return open_cohort(path).contigs_with_lines()


def _matched(genome: Genome, other: PathLike) -> tuple[dict[str, PathLike], list[str]]:
    """The file of another input for each contig that it shares, and the contigs only it has."""
    files: dict[str, PathLike] = {}
    if is_genome(other):
        files = {contig: Path(other, file_for(contig)) for contig in load_genome(other)}
    for path in () if files else files_in(other):
        for name in _contigs_in(path):
            if files.setdefault(name, path) is not path:
                raise InputError(f"contig {name!r} is in both {files[name]} and {path}")
    shared = {name: path for name, path in files.items() if name in genome}
    extra = []
    for name in [name for name in files if name not in genome]:
        try:
            contig = choose_contig("the genome", [c for c in genome if c not in shared], name)
            shared[contig] = files[name]
        except NoSuchContig:
            extra.append(name)
    return shared, extra


def edit_genome(genome: Genome, folder: PathLike, force: bool, step: Step, **given: Any) -> Genome:
    """`given` goes to each step. Its files are inputs, which the new genome must not replace."""
    inputs = genome, *given.values()
    if is_genome(folder) and not force and not any(same_file(folder, i) for i in inputs):
        raise access_error(f"{folder} already exists; pass --force to replace it", errno.EEXIST)
    with writing(folder, inputs, False, force) as writer:
        for contig, before in genome.summaries.items():
            summary = {name: before[name] for name in before.keys() & {"lacks_ancestral"}}
            with (
                blamed(contig),
                logged(f"Contig {printable(contig)}"),
                collected_warnings() as said,
            ):
                made = step(genome[contig], contig=contig, **given)
                summary["validated"] = bool(given.get("validate"))
                writer.add(contig, made if isinstance(made, GRG) else made.grg, **summary)
            del made
            writer.warn(contig, (text for text in said if not text.startswith(_EMPTY)))
        return writer.finish()


def subset_genome(genome: Genome, folder: PathLike, force: bool, **given: Any) -> Genome:
    """A contig that the regions or the IDs leave out stays in the genome, with no site."""

    def in_regions(contig: str) -> bool:
        with contextlib.suppress(NoSuchContig):
            return len(bed_intervals(given["regions"], contig)) > 0
        return False

    has: dict[str, Callable[[str, GRG], bool]] = {
        "regions": lambda contig, grg: in_regions(contig),
        "ids": lambda contig, grg: grg._tables.mutations.identifier is not None,
        "resolved": lambda contig, grg: grg._tables.mutations.ancestral is not None,
    }
    # A condition that fits no contig at all is left for `subset` to refuse.
    usable = [n for n in has if given.get(n) and any(has[n](c, genome[c]) for c in genome)]

    def step(grg: GRG, contig: str, **options: Any) -> GRG:
        if lacking := [name for name in usable if not has[name](contig, grg)]:
            options |= dict.fromkeys(lacking) | {"regions": np.empty((0, 2))}
        return subset(grg, contig=contig, **options)

    made = edit_genome(genome, folder, force, step, **given)
    if not any(summary["num_sites"] for summary in made.summaries.values()):
        warn(f"{_EMPTY}, so the subset has none")
    return made


def remap_genome(genome: Genome, folder: PathLike, force: bool, **given: Any) -> Genome:
    files, extra = _matched(genome, given["updates"])
    if extra:
        raise InputError(
            f"{given['updates']} has updates on contig {abridged(extra)}, which the genome lacks"
        )

    def step(grg: GRG, contig: str, updates: PathLike, **options: Any) -> Any:
        if contig in files:
            return remap(grg, files[contig], contig=contig, **options)
        if options.get("coalescences") and not grg.has_coalescences:
            grg = grg.with_coalescences()
        if options.get("validate"):
            validate(grg, threads=options.get("threads")).raise_if_failed()
        return grg

    return edit_genome(genome, folder, force, diploid_counts(step), **given)


def diploid_counts(step: Step) -> Step:
    """The same step, but that it counts coalescences only where they are defined."""

    def run(grg: GRG, coalescences: bool = False, **options: Any) -> Any:
        return step(grg, coalescences=coalescences and grg.ploidy == 2, **options)

    return run


def add_to_genome(genome: Genome, folder: PathLike, force: bool, **given: Any) -> Genome:
    files, extra = _matched(genome, given["batch"])
    lacking = [contig for contig in genome if contig not in files]
    for side, names in (("batch", extra), ("genome", lacking)):
        if names:
            raise InputError(
                f"only the {side} has contig {abridged(names)}, but {given['batch']} must have "
                "the same contigs as the genome"
            )
    with ancestors_in(given["ancestral"], False) as ancestral_of:

        def step(grg: GRG, contig: str, **options: Any) -> Any:
            options |= {"batch": files[contig], "ancestral": ancestral_of(contig)}
            return add_individuals(grg, contig=contig, **options)

        return edit_genome(genome, folder, force, diploid_counts(step), **given)


@dataclass(frozen=True, repr=False)
class GenomeValidation(Summarised):
    contigs: dict[str, ValidationResult]
    #: A contig that only one side has.
    differences: list[Difference]

    @property
    def num_differences(self) -> int:
        return len(self.differences) + sum(r.num_differences for r in self.contigs.values())

    @property
    def ok(self) -> bool:
        return self.num_differences == 0

    def asdict(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "num_differences": self.num_differences,
            "differences": list(map(asdict, self.differences)),
            "contigs": {contig: result.asdict() for contig, result in self.contigs.items()},
        }

    def _summary(self) -> tuple[str, Rows]:
        results = self.contigs.values()
        return "Validation passed" if self.ok else "Validation FAILED", [
            ("Contigs", f"{len(results):,}: {abridged(self.contigs)}"),
            ("Sites", sum(result.num_sites for result in results)),
            ("Checked", ", ".join(dict.fromkeys(chain(*(r.checks for r in results))))),
            ("Differences", self.num_differences),
            *((difference.kind, difference) for difference in self.differences),
            *(
                (difference.kind, f"contig {contig}, {difference}")
                for contig, result in self.contigs.items()
                for difference in result.differences
            ),
        ]


def validate_genome(
    genome: Genome, source: PathLike | None, ancestral: PathLike | None, **given: Any
) -> GenomeValidation:
    files, extra = ({}, []) if source is None else _matched(genome, source)
    found = [Difference("contig", f"only the source has contig {name!r}") for name in extra]
    results, has_evidence, most = {}, False, given["max_differences"]
    given["max_differences"] = 1 if most == 0 else most
    # The ancestral alleles must be known somewhere in the genome, but not on every contig.
    no_evidence = Difference("coordinates", NO_EVIDENCE)
    with ancestors_in(ancestral, given["zero_based"]) as ancestral_of:
        for contig in genome:
            if source is not None and contig not in files:
                found.append(Difference("contig", f"only the genome has contig {contig!r}"))
                continue
            with blamed(contig), collected_warnings() as said:
                own = ancestral_of(contig)
                alleles: Any = ancestral and (own or from_lists([], []))
                result = validate(
                    genome[contig], files.get(contig), contig=contig, ancestral=alleles, **given
                )
            listed = tuple(d for d in result.differences if d != no_evidence)
            count = result.num_differences - (no_evidence in result.differences)
            has_evidence |= no_evidence not in result.differences
            results[contig] = replace(result, differences=listed[:most], num_differences=count)
            for text in dict.fromkeys(said):
                if own or text != ALL_UNKNOWN:
                    warn(f"contig {contig}: {text}")
    return GenomeValidation(results, found + [no_evidence] * (bool(results) and not has_evidence))
