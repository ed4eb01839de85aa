"""The arrays that make up a graph. Nothing writes to them once they are in a `Tables`."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from .arrays import Array, any_in_run, rows_of_spans, run_offsets
from .coverage import Coverage
from .errors import InputError
from .labels import Labels, to_bytes, to_text
from .origin import Origin

NULL = -1
MAX_NODES = 0x7FFFFFFE
MAX_POPULATIONS = 0xFFFE
MAX_PLOIDY = 0xFFFF
MAX_POSITION = 2**63 - 2
MAX_REF_BYTES = 0xFFFF
MAX_ID_BYTES = 0xFF
UNKNOWN_TIME = 0x3FFFFFFF
NOT_COUNTED = 0xFFFFFFFF
#: The ALT of a mutation that nobody carries and that only holds a site's missing calls.
NO_ALT = "."
#: VCF's allele for a base that is gone, in a deletion which has a line of its own.
SPANNING = "*"


def code_alleles(alleles: Sequence[str]) -> tuple[tuple[str, ...], Array]:
    """The distinct alleles in byte order, and the index of each given allele among them."""
    distinct = tuple(sorted(set(alleles), key=to_bytes))
    code = {allele: index for index, allele in enumerate(distinct)}
    return distinct, np.fromiter(map(code.__getitem__, alleles), np.int32, len(alleles))


def check_node_count(count: int) -> None:
    if count > MAX_NODES:
        raise InputError(f"a .grg holds at most {MAX_NODES:,} nodes; work on shorter pieces")


def default_names(count: int) -> tuple[str, ...]:
    """What tskit calls individuals that have no names."""
    return tuple(f"tsk_{index}" for index in range(count))


class Topology(NamedTuple):
    """Down edges in CSR form. Samples come first, and a child's id is below its parent's."""

    num_samples: int
    offsets: Array  # int64, one a node and one more
    children: Array  # int32

    @property
    def num_nodes(self) -> int:
        return len(self.offsets) - 1

    def extended(self, blocks: Iterable[tuple[Array, Array]]) -> "Topology":
        """Append blocks of nodes, each given as its offsets and its children."""
        offsets, children = [self.offsets], [self.children]
        edges = len(self.children)
        for block_offsets, block_children in blocks:
            offsets.append(block_offsets[1:] + (edges - block_offsets[0]))
            children.append(block_children)
            edges += len(block_children)
        check_node_count(sum(map(len, offsets)) - 1)
        return Topology(self.num_samples, np.concatenate(offsets), np.concatenate(children))


def _column(holds: str = "values") -> Any:
    """A column of `values`, of `alleles` as indexes into their texts, or of `nodes`."""
    return field(metadata={"holds": holds})


#: What `Labels` can hold. Each kind has its constructor there, and its way of being stored.
LabelKind = Literal["identifiers", "texts", "ids", "sets", "floats"]


def _labels(owner: Literal["line", "site"], kind: LabelKind, description: str) -> Any:
    """Declare an optional column. Files, edits and the proof all learn of it from here."""
    metadata = {"holds": "labels", "owner": owner, "kind": kind, "description": description}
    return field(default=None, metadata=metadata)


@dataclass(frozen=True, eq=False)
class Mutations:
    """One row a mutation. In a graph the rows are sorted by (position, REF, ALT)."""

    position: Array = _column()  # int64
    ref: Array = _column("alleles")  # int32
    alt: Array = _column("alleles")  # int32
    node: Array = _column("nodes")  # int32, NULL when nobody carries it
    missing: Array = _column("nodes")  # int32, the node above the samples with no call, or NULL
    time: Array = _column()  # uint32
    alleles: tuple[str, ...] = ()  # in byte order, so that indexes sort as the text does
    #: These belong to the ALT's line. A flipped site's source REF has those of its REF.
    identifier: Labels | None = _labels("line", "identifiers", "an ID")
    filter: Labels | None = _labels("line", "texts", "a FILTER")
    #: The INFO fields that tell a symbolic ALT from another of its name, as in `END=9;CN=3`.
    extent: Labels | None = _labels("line", "texts", "a symbolic ALT's END")
    #: These belong to the site, and are the same in all its rows.
    source_ref: Labels | None = _labels("site", "texts", "the source REF")  # if that is not REF
    ancestral: Labels | None = _labels("site", "texts", "the ancestral allele")
    ancestral_probability: Labels | None = _labels(
        "site", "floats", "the ancestral allele's probability"
    )
    source_id: Labels | None = _labels("site", "ids", "the source's site id")  # in a tree sequence
    #: Those of the samples with no call that a short call lacks.
    absent: Labels | None = _labels("site", "sets", "which calls are short")

    def __len__(self) -> int:
        return len(self.position)

    def columns(self, holding: str | None = None) -> dict[str, Any]:
        listed = (f for f in fields(self) if f.metadata and holding in (None, f.metadata["holds"]))
        return {column.name: getattr(self, column.name) for column in listed}

    def _mapped(self, change: Callable[[Any], Any], holding: str | None = None) -> "Mutations":
        changed: Any = {name: change(column) for name, column in self.columns(holding).items()}
        return replace(self, **changed)

    @cached_property
    def site_offsets(self) -> Array:
        """The first row of each site, then the number of rows."""
        return run_offsets(self.position, self.ref)

    @cached_property
    def site_position(self) -> Array:
        return self.position[self.site_offsets[:-1]]

    @cached_property
    def site_ref(self) -> Array:
        return self.ref[self.site_offsets[:-1]]

    @cached_property
    def site_is_snv(self) -> Array:
        """For each site, whether every allele is one letter."""
        long = np.array([len(allele) != 1 for allele in self.alleles], bool)
        return ~any_in_run(long[self.ref] | long[self.alt], self.site_offsets)

    @property
    def spans(self) -> Array:
        """For each row, the left and right end of the bases that its source's REF covers."""
        lengths = np.array(list(map(len, self.alleles)), np.int64)
        ends = self.position + lengths[self.site_source_ref].repeat(np.diff(self.site_offsets))
        return np.column_stack([self.position, ends])

    @property
    def has_missing(self) -> bool:
        return bool(self.missing.max(initial=NULL) != NULL)

    def text(self, codes: Array) -> Array:
        """The alleles with these indexes, as an array of strings."""
        return np.array(self.alleles, object)[codes]

    def alt_is(self, allele: str) -> Array:
        """Flags for the rows that have this ALT."""
        return self.alt == (self.alleles.index(allele) if allele in self.alleles else NULL)

    def take(self, rows: Array | slice) -> "Mutations":
        return self._mapped(lambda column: None if column is None else column[rows])

    def order(self) -> Array | None:
        """The rows in sorted order, or None if they are so. Repeated mutations keep theirs."""
        position, ref, alt, order = self.position, self.ref, self.alt, None
        if np.any(position[1:] < position[:-1]):
            order = np.argsort(position, kind="stable")
            position, ref, alt = position[order], ref[order], alt[order]
        # Only rows that share a position can still be out of order, and few positions have such.
        is_late = (ref[1:] < ref[:-1]) | ((ref[1:] == ref[:-1]) & (alt[1:] < alt[:-1]))
        tangled = position[1:][is_late & (position[1:] == position[:-1])]
        starts, ends = (position.searchsorted(np.unique(tangled), s) for s in ("left", "right"))
        rows, _ = rows_of_spans(starts, ends - starts)
        moved = rows[np.lexsort((alt[rows], ref[rows], position[rows]))]
        if not np.array_equal(rows, moved):
            order = np.arange(len(self)) if order is None else order
            order[rows] = order[moved]
        return order

    def sorted(self) -> "Mutations":
        return self if (order := self.order()) is None else self.take(order)

    def allele_labels(self, codes: Array) -> Labels | None:
        """A column of alleles, in which NULL is nothing."""
        return Labels.of(np.where(codes == NULL, 0, ~codes), list(map(to_bytes, self.alleles)))

    def allele_codes(self, labels: Labels | None, count: int) -> Array:
        """The reverse. An allele that no mutation has any more gets a code past the last."""
        if labels is None:
            return np.full(count, NULL, np.int32)
        (entries, index), code = labels.entries(), dict(zip(self.alleles, itertools.count()))
        codes = [code.get(to_text(entry), len(code)) for entry in entries[1:]]
        return np.array([NULL, *codes], np.int32)[index]

    @property
    def site_source_ref(self) -> Array:
        """Each site's REF before any flip."""
        codes = self.allele_codes(self.by_site(self.source_ref), len(self.site_ref))
        return np.where(codes == NULL, self.site_ref, codes)

    @cached_property
    def is_source_ref(self) -> Array:
        """For each row, whether its ALT was REF before a flip. It stays even without carriers."""
        return self.alt == self.allele_codes(self.source_ref, len(self))

    @property
    def is_flipped(self) -> Array:
        """For each row, whether its site has another REF than its source had."""
        return (
            np.zeros(len(self), bool)
            if self.source_ref is None
            else self.source_ref.coded.codes != 0
        )

    def by_site(self, labels: Labels | None) -> Labels | None:
        return labels and labels[self.site_offsets[:-1]]

    def recoded(self, codes: Array, alleles: tuple[str, ...]) -> "Mutations":
        """With another list of alleles, in which `codes` finds each of its own."""
        return replace(self._mapped(codes.take, "alleles"), alleles=alleles)

    def renumbered(self, new_id: Array) -> "Mutations":
        """Move every row's nodes from `n` to `new_id[n]`."""

        def moved(nodes: Array) -> Array:
            if nodes.max(initial=NULL) == NULL:
                return nodes
            return np.where(nodes == NULL, nodes, new_id.take(nodes))

        return self._mapped(moved, "nodes")

    @staticmethod
    def join(parts: Sequence["Mutations"], sort: bool = True) -> "Mutations":
        """All the rows of several tables."""
        alleles, codes = code_alleles([allele for part in parts for allele in part.alleles])
        recoded = []
        for part in parts:
            code, codes = codes[: len(part.alleles)], codes[len(part.alleles) :]
            recoded.append(part.recoded(code, alleles).columns())
        joined: dict[str, Any] = {}
        for name in recoded[0]:
            column, is_labels = [part[name] for part in recoded], name in LABELS
            joined[name] = (
                Labels.join(column, list(map(len, parts))) if is_labels else np.concatenate(column)
            )
        whole = Mutations(**joined, alleles=alleles)
        return whole.sorted() if sort else whole


#: Each optional column's declaration, by its name.
DECLARED = {f.name: f.metadata for f in fields(Mutations) if "owner" in f.metadata}
LINE_LABELS = tuple(name for name in DECLARED if DECLARED[name]["owner"] == "line")
SITE_LABELS = tuple(name for name in DECLARED if DECLARED[name]["owner"] == "site")
LABELS = LINE_LABELS + SITE_LABELS
#: Those that polarization sets.
POLARIZED_LABELS = "source_ref", "ancestral", "ancestral_probability"


@dataclass(frozen=True, eq=False)
class Samples:
    """What is known of the haplotypes. Each run of `ploidy` samples is one individual."""

    ploidy: int
    phased: bool
    population: Array  # int32 a sample, an index into `populations` or NULL
    populations: tuple[str, ...]
    individual_ids: tuple[str, ...] | None
    source_node: Labels | None = None  # each sample's id in a tree sequence
    #: The individuals who served as an outgroup, in increasing order. They are not in the study.
    outgroups: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if len(self.populations) > MAX_POPULATIONS:
            raise InputError(
                f"{len(self.populations):,} populations, but a .grg holds at most "
                f"{MAX_POPULATIONS:,}; simplify() drops the unused ones"
            )

    @property
    def num_individuals(self) -> int:
        return len(self.population) // self.ploidy

    @property
    def names(self) -> tuple[str, ...]:
        """The individuals' own, or else those that tskit would give them."""
        return self.individual_ids or default_names(self.num_individuals)

    @cached_property
    def individual_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.individual_ids or ())}


@dataclass(frozen=True, eq=False)
class Tables:
    topology: Topology
    mutations: Mutations
    samples: Samples
    coalescences: Array | None  # uint32 a node, samples included
    bp_range: tuple[int, int]
    origin: Origin = Origin()
    coverage: Coverage = field(default_factory=Coverage)

    @property
    def is_polarized(self) -> bool:
        """Whether it has a direction: from trees, or from a polarization, even one of no site.

        Only `origin.polarized_by` tells whether `polarize` gave it one.
        """
        return self.origin.polarized_by is not None or self.mutations.ancestral is not None

    @property
    def knows_more_than_its_range(self) -> bool:
        """Whether another format, which holds no callable bases, would lose some."""
        coverage = self.coverage
        is_range = tuple(coverage.callable.bounds) == self.bp_range and not coverage.has_all_sites
        return coverage.is_known and not is_range

    def after(self, command: str, **parameters: Any) -> "Tables":
        """The same graph, with a record of the step that made it."""
        return replace(self, origin=self.origin.after(command, **parameters))

    def thinned(self, does_pick: bool = True) -> "Tables":
        """The same graph, which remembers it if a step has picked among its variants."""
        return replace(self, coverage=self.coverage.thinned(does_pick))

    def named(self, contig: str | None) -> "Tables":
        return replace(self, origin=self.origin.named(contig))
