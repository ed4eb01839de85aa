"""`Genome`, the object that users hold."""

import copy
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from .ancestral.by_contig import ancestors_in
from .ancestral.sources import AncestralOptions
from .core.display import Rows, Summarised, abridged
from .core.paths import PathLike
from .core.tables import Samples, Tables
from .formats.files import as_path
from .formats.grg.manifest import Entry, check_whole, read_manifest
from .graph import GRG, load
from .queries.contigs import Contig
from .queries.methods import OpenAncestors
from .statistics.methods import Statistics


class Genome(Summarised, Statistics, Mapping[str, GRG]):
    """A mapping from contig to `GRG`, in natural order. A graph is loaded when it is asked for.

    Get one from `load_genome`, `convert_genome` or `polarize_genome`. Its graphs have the same
    individuals in the same order, but may differ in ploidy and phasing.
    """

    def __init__(self, folder: Path, entries: list[Entry]) -> None:
        self._folder, self._entries = folder, {entry.contig: entry for entry in entries}
        check_whole(folder, entries)

    def __getitem__(self, contig: str) -> GRG:
        check_whole(self._folder, [entry := self._entries[str(contig)]])
        return load(self._folder / entry.file)

    def __contains__(self, contig: object) -> bool:
        return str(contig) in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __fspath__(self) -> str:
        return os.fspath(self._folder)

    @property
    def summaries(self) -> dict[str, dict[str, Any]]:
        """For each contig, its graph's sizes and what the last step reported of it."""
        return {contig: copy.deepcopy(entry.summary) for contig, entry in self._entries.items()}

    def _load(self, contig: str) -> Tables:
        return self[contig]._tables

    def _contigs(self) -> list[Contig]:
        sizes = itemgetter("ploidy", "phased", "num_mutations", "num_edges")
        return [
            Contig(name, partial(self._load, name), *sizes(entry.summary))
            for name, entry in self._entries.items()
        ]

    @cached_property
    def _first_samples(self) -> Samples:
        return self._load(next(iter(self))).samples

    def _samples(self) -> Samples:
        return self._first_samples

    def _open_ancestors(self, options: AncestralOptions, contig: str | None) -> OpenAncestors:
        return ancestors_in(options.ancestral, options.zero_based)

    def _summary(self) -> tuple[str, Rows]:
        each = {contig: entry.summary for contig, entry in self._entries.items()}
        outcomes = Counter[str]()
        for summary in each.values():
            outcomes.update(summary.get("outcomes", {}))
        lacking = [contig for contig, summary in each.items() if summary.get("lacks_ancestral")]
        return "Genome", [
            ("Contigs", f"{len(self):,}: {abridged(self)}"),
            *(
                (name.title(), sum(s[f"num_{name}"] for s in each.values()))
                for name in ("sites", "mutations", "edges")
            ),
            *outcomes.items(),
            *[("No ancestral source", abridged(lacking, 30))] * bool(lacking),
            *[("Validation", "passed, strict")] * all(s.get("validated") for s in each.values()),
        ]


def load_genome(folder: PathLike) -> Genome:
    """Open a genome. One that is unfinished, or has lost a file, is refused.

    :param folder: The folder that `convert_genome` or `polarize_genome` wrote.
    :return: The genome. No graph is loaded yet.
    """
    return Genome(as_path(folder).absolute(), read_manifest(as_path(folder)))
