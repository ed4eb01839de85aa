"""KING's robust kinship, as PLINK 2 gives it, and a choice of people among whom none are close."""

import heapq
import os
import tempfile
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement
from typing import IO, NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of, rows_of_runs, words_for
from ..core.display import progress_bar
from ..core.errors import InputError
from ..core.individuals import in_study
from ..core.jit import ONE, kernel, popcount
from ..core.settings import Remapping
from ..core.tables import Tables
from ..core.threads import map_in_order
from ..formats.outputs import write_errors
from ..topology.masks import transpose_into
from .dosages import FIRSTS, dosage_blocks, is_autosome

#: The sites, and the people on each side, that are compared at once. They fit the cache.
_SITES, _PEOPLE = 4096, 512
#: What is counted for a pair. The last three are of the sites that a missing call takes away.
_OPPOSITE, _ONE_HETEROZYGOUS, _FIRST_LOST, _SECOND_LOST, _BOTH_MISSING = range(5)
#: More pairs would take gigabytes, and mean that the threshold tells nobody apart.
MAX_PAIRS = 30_000_000


class Pairs(NamedTuple):
    """Individuals, the earlier one first."""

    first: Array
    second: Array
    kinship: Array
    #: The share of the sites called in both at which they have no allele in common.
    ibs0: Array


@kernel
def _count(left: Array, right: Array, has_missing: bool, counts: Array) -> None:
    """Each person has two rows: the sites where they have REF, and where another allele."""
    for i in range(len(left)):
        ref, alt = left[i, 0], left[i, 1]
        for j in range(len(right)):
            their_ref, their_alt, opposite, one = right[j, 0], right[j, 1], 0, 0
            for word in range(len(ref)):
                r, a, s, b = ref[word], alt[word], their_ref[word], their_alt[word]
                opposite += popcount((r ^ a) & (s ^ b) & (r ^ s))
                one += popcount((r & a & (s ^ b)) | (s & b & (r ^ a)))
            counts[_OPPOSITE, i, j] += opposite
            counts[_ONE_HETEROZYGOUS, i, j] += one
            if has_missing:
                first = second = both = 0
                for word in range(len(ref)):
                    r, a, s, b = ref[word], alt[word], their_ref[word], their_alt[word]
                    first += popcount(r & a & ~(s | b))
                    second += popcount(s & b & ~(r | a))
                    both += popcount(~(r | a | s | b))
                counts[_FIRST_LOST, i, j] += first
                counts[_SECOND_LOST, i, j] += second
                counts[_BOTH_MISSING, i, j] += both


def _site_rows(graphs: Iterable[Tables], threads: int) -> Iterator[Array]:
    """Runs of `_SITES` sites, across contigs. An individual's two bits are as in `_count`."""
    held = list[Array]()
    for tables in graphs:
        if is_autosome(tables.origin.contig, tables.samples.ploidy):
            for called, other in dosage_blocks(tables, in_study(tables.samples), True, threads):
                ref = called & ~other
                held.append(((ref | ref >> ONE) & FIRSTS) | ((other | other << ONE) & ~FIRSTS))
                while sum(map(len, held)) >= _SITES:
                    rows = np.concatenate(held)
                    held = [rows[_SITES:].copy()]
                    yield rows[:_SITES]
    if sum(map(len, held)):
        yield np.concatenate(held)


class _Calls:
    """Some people's calls, at two bits each. They wait in a file, and memory holds one block."""

    def __init__(self, file: IO[bytes], people: Array) -> None:
        self._file, self._people = file, people
        #: For each run of sites: its start in the file, its words a row, and if it lacks a call.
        self._runs = list[tuple[int, int, bool]]()
        self.num_sites = 0
        self._heterozygous, self._missing = np.zeros((2, len(people)), np.int64)

    def add(self, rows: Array) -> None:
        words = words_for(len(rows))
        planes = np.zeros((64 * rows.shape[1], words), np.uint64)
        transpose_into(rows, np.arange(len(planes)), planes)
        planes = planes.reshape(-1, 2, words)[self._people]
        self._heterozygous += np.bitwise_count(planes[:, 0] & planes[:, 1]).sum(1, dtype=int)
        called = np.bitwise_count(planes[:, 0] | planes[:, 1]).sum(1, dtype=int)
        has_missing = bool(called.min() < len(rows))
        # The bits past the last site read as missing calls, so such a run counts them as sites.
        size = 64 * words if has_missing else len(rows)
        self._missing += size - called
        self.num_sites += size
        self._runs.append((self._file.tell(), words, has_missing))
        self._file.write(planes.data)
        self._file.flush()

    def close_pairs(self, left: range, right: range, least: float) -> Pairs:
        def read(start: int, words: int, people: range) -> Array:
            size = 16 * words
            data = os.pread(self._file.fileno(), size * len(people), start + size * people.start)
            return np.frombuffer(data, np.uint64).reshape(-1, 2, words)

        counts = np.zeros((5, len(left), len(right)), np.int64)
        for start, words, has_missing in self._runs:
            _count(read(start, words, left), read(start, words, right), has_missing, counts)
        fewer = np.minimum(
            self._heterozygous[left, None] - counts[_FIRST_LOST],
            self._heterozygous[right] - counts[_SECOND_LOST],
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            kinship = 0.5 - (4 * counts[_OPPOSITE] + counts[_ONE_HETEROZYGOUS]) / (4 * fewer)
        i, j = found = np.nonzero((kinship >= least) & np.less.outer(left, right))
        i, j = i + left.start, j + right.start
        sites = self.num_sites - self._missing[i] - self._missing[j] + counts[_BOTH_MISSING][found]
        ibs0 = counts[_OPPOSITE][found] / sites
        return Pairs(self._people[i], self._people[j], kinship[found], ibs0)


def close_pairs(graphs: Iterable[Tables], people: Array, least: float, run: Remapping) -> Pairs:
    """The pairs among these individuals whose kinship over the autosomes is at least so high."""
    blocks = [range(len(people))[at : at + _PEOPLE] for at in range(0, len(people), _PEOPLE)]
    tiles, found, count = list(combinations_with_replacement(blocks, 2)), list[Pairs](), 0
    with (
        tempfile.TemporaryFile() as file,
        progress_bar(run.progress, "Kinship", len(tiles)) as tick,
    ):
        calls = _Calls(file, people)
        for rows in _site_rows(graphs, run.threads):
            with write_errors(tempfile.gettempdir()):
                calls.add(rows)
        if not calls.num_sites:
            raise InputError("kinship needs sites on a diploid contig that is no sex chromosome")
        for pairs in map_in_order(lambda t: calls.close_pairs(*t, least), tiles, run.threads):
            found.append(pairs)
            if (count := count + len(pairs.first)) > MAX_PAIRS:
                raise InputError(
                    f"over {MAX_PAIRS:,} pairs have a kinship of {least:g}. Use a higher "
                    "threshold, or more of the genome: over a short stretch, many look related"
                )
            tick(1)
    columns = list(map(np.concatenate, zip(*found, strict=True)))
    order = np.lexsort(columns[1::-1])
    return Pairs(*(column[order] for column in columns))


def without_relatives(count: int, first: Array, second: Array) -> Array:
    """Flags for who stays. Whoever has fewest relatives left is kept, and those relatives go."""
    ends, others = np.append(first, second), np.append(second, first)
    degree = np.bincount(ends, minlength=count)
    offsets, others = offsets_of(degree), others[np.argsort(ends, kind="stable")]
    stays, is_open = np.ones(count, bool), degree > 0
    queue = sorted(zip(degree[is_open].tolist(), np.flatnonzero(is_open).tolist(), strict=True))
    while queue:
        if not is_open[who := heapq.heappop(queue)[1]]:
            continue
        gone = others[offsets[who] : offsets[who + 1]]
        gone = gone[is_open[gone]]
        is_open[who] = is_open[gone] = stays[gone] = False
        near, losses = np.unique(others[rows_of_runs(offsets, gone)[0]], return_counts=True)
        degree[near] -= losses
        for other in near[is_open[near]].tolist():
            heapq.heappush(queue, (int(degree[other]), other))
    return stays
