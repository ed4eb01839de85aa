"""`Genome`, the object that users hold."""

import copy
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from .core.display import Rows, abridged, left_out_rows
from .core.paths import PathLike
from .core.tables import Samples, Tables
from .formats.contigs import Contig
from .formats.files import as_path
from .formats.grg.manifest import Entry, Mask, graph_paths, other_contigs, read_manifest
from .graph import GRG, load
from .methods import Methods


class Genome(Methods, Mapping[str, GRG]):
    """A mapping from contig to `GRG`, in natural order. A graph is loaded when it is asked for.

    Get one from `load_genome`, or from any edit that is given a `folder`. Its graphs have the same
    individuals in the same order, but may differ in ploidy and phasing.
    """

    _is_genome = True

    def __init__(self, folder: Path, entries: list[Entry]) -> None:
        self._folder, self._entries = folder, {entry.contig: entry for entry in entries}
        graph_paths(folder, entries)

    def __getitem__(self, contig: str) -> GRG:
        [path] = graph_paths(self._folder, [self._entries[str(contig)]])
        return load(path)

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

    def _other_contigs(self) -> Mask | None:
        return other_contigs(self._folder)

    @cached_property
    def _first_samples(self) -> Samples:
        return self._load(next(iter(self))).samples

    def _samples(self) -> Samples:
        return self._first_samples

    def _summary(self) -> tuple[str, Rows]:
        each = {contig: entry.summary for contig, entry in self._entries.items()}
        rows: Rows = [("Contigs", f"{len(self):,}: {abridged(self)}")]
        for name in ("sites", "mutations", "edges"):
            rows.append((name.title(), sum(summary[f"num_{name}"] for summary in each.values())))
        rows += [
            ("Individuals", self.num_individuals),
            ("Names", abridged(self.individual_names or (), 3) or "none"),
            ("Populations", abridged(self.population_names) or "none"),
        ]
        outcomes, left_out = Counter[str](), Counter[str]()
        for summary in each.values():
            outcomes.update(summary.get("outcomes", {}))
            left_out.update(summary.get("lines_left_out", {}))
        rows += [*outcomes.items(), *left_out_rows(left_out)]
        if lacking := [name for name, summary in each.items() if summary.get("lacks_ancestral")]:
            rows.append(("No ancestral source", abridged(lacking, 30)))
        if all(summary.get("validated") for summary in each.values()):
            rows.append(("Validation", "passed, strict"))
        return "Genome", rows


def load_genome(folder: PathLike) -> Genome:
    """Open a genome. One that is unfinished, or has lost a file, is refused.

    :param folder: The genome's folder.
    :return: The genome. No graph is loaded yet.
    """
    return Genome(as_path(folder).absolute(), read_manifest(as_path(folder)))
