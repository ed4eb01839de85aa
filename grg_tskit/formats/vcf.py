"""Read a VCF or BCF in a stream, a position at a time, in the order of a graph's samples."""

import contextlib
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.display import abridged
from ..core.errors import FileFormatError, InputError, SampleMismatch, import_extra
from ..core.individuals import make_room
from ..core.paths import PathLike
from ..core.tables import MAX_POSITION, Tables
from .contigs import check_same_contig, choose_contig, chromosome_of_vcf
from .vcf_file import VcfFile

_MISSING, _ABSENT = -1, -2
_HTSLIB_SILENT, _HTSLIB_DEFAULT = 0, 3
_LOWER_CASE_BASES = re.compile("[ACGTN]*[acgtn][ACGTNacgtn]*")


@dataclass
class VcfSite:
    """The lines at one position and REF. Flags have one entry a sample."""

    place: str  # the file and line, for errors
    position: int
    ref: str
    missing: Array
    unphased: Array  # one an individual: whether its haplotypes' order is unknown and matters
    alts: dict[str, Array] = field(default_factory=dict)


class VcfReader:
    """Reads the file twice: first without genotypes, to count the lines at each position.

    With `strict`, it refuses calls that the graph could not hold as they are.
    """

    def __init__(self, path: PathLike, tables: Tables, contig: str | None, strict: bool) -> None:
        self._cyvcf2 = import_extra("cyvcf2", "vcf")
        self._path, self._strict = path, strict
        self._samples, self._num_samples = tables.samples, tables.topology.num_samples
        # Bases in VCF have no case, so they take the graph's.
        self._keep_case = any(map(_LOWER_CASE_BASES.fullmatch, tables.mutations.alleles))
        self._file = VcfFile(path)
        with self._open() as vcf:
            self._columns, header = self._match_samples(vcf.samples), vcf.raw_header
            self.names = tuple(vcf.samples)
        #: Whether the heterozygotes read so far are all phased; None before the first.
        self.phased: bool | None = None
        lines: dict[str, Counter[int]] = defaultdict(Counter)
        with self._open(samples=[]) as vcf:
            for _, record in self._records(vcf):
                lines[record.CHROM][record.start + 1] += 1
        known = tables.origin.contig
        self._contig = choose_contig(path, list(lines), contig, known) if lines else ""
        #: The chromosome, if the file names one.
        self.contig = chromosome_of_vcf(self._contig, header)
        check_same_contig(path, self.contig, known)
        self._lines_left = lines[self._contig]
        self.num_positions = len(self._lines_left)

    @contextlib.contextmanager
    def _open(self, **options: Any) -> Iterator[Any]:
        self._cyvcf2.cyvcf2.set_htslib_log_level(_HTSLIB_SILENT)
        try:
            try:
                vcf = self._cyvcf2.VCF(self._file.readable, **options)
                vcf.samples  # noqa: B018 (it decodes the names)
            except Exception as error:  # cyvcf2 raises the bare class.
                raise FileFormatError(
                    f"{self._path}: cannot read the VCF header; check that its columns are "
                    "separated by tabs, and its sample names are UTF-8 and all differ"
                ) from error
            with contextlib.closing(vcf):
                yield vcf
        finally:
            self._cyvcf2.cyvcf2.set_htslib_log_level(_HTSLIB_DEFAULT)

    def _records(self, vcf: Any) -> Iterator[tuple[str, Any]]:
        for number in itertools.count(1):
            place = self._file.place(number)
            try:
                record = next(vcf)
                record.CHROM  # noqa: B018 (it decodes the name)
            except StopIteration:
                return
            except Exception as error:
                raise FileFormatError(
                    f"{place}: cannot be parsed: it is cut short, has the wrong number of "
                    "columns, or has a malformed value"
                ) from error
            yield place, record

    def _match_samples(self, names: list[str]) -> Array:
        """The VCF's column for each individual of the graph."""
        ids, count = self._samples.individual_ids, self._num_samples // self._samples.ploidy
        where = self._file.place(0)
        if ids is not None and list(ids) != names:
            column, known = {name: index for index, name in enumerate(names)}, set(ids)
            absent = abridged([name for name in ids if name not in column], 4)
            unknown = abridged([name for name in names if name not in known], 4)
            causes = [f"it lacks {absent}"] * bool(absent)
            causes += [f"the graph lacks {unknown}"] * bool(unknown)
            if causes or len(known) != count:
                cause = "; ".join(causes) or "the graph repeats a name"
                raise SampleMismatch(
                    f"{where}: the samples are not the graph's individuals: {cause}"
                )
            return np.array([column[name] for name in ids])
        if len(names) != count:
            raise SampleMismatch(
                f"{where}: {len(names):,} samples for the graph's {count:,} individuals"
            )
        return np.arange(count)

    def _refuse(self, place: str, individuals: Array, cause: str) -> None:
        """Raise for the first flagged individual, if there is one."""
        if individuals.any():
            index, ids = int(individuals.argmax()), self._samples.individual_ids
            raise InputError(f"{place}: sample {ids[index] if ids else index!r} {cause}")

    def _calls(self, place: str, record: Any) -> tuple[Array, Array]:
        """Allele indexes, individuals by ploidy, and flags for the unphased heterozygotes."""
        if record.FORMAT[:1] != ["GT"]:  # htslib can end the process on a later GT.
            raise InputError(f"{place}: FORMAT does not start with GT")
        table, ploidy = record.genotype.array().take(self._columns, axis=0), self._samples.ploidy
        calls, phased = np.stack(table.T[:-1], axis=1), table[:, -1] != 0
        if calls.shape[1] != ploidy or calls.min() < _MISSING:
            no_call = calls.max(axis=1) < 0  # A lone "." is missing at any ploidy.
            wrong = ((calls != _ABSENT).sum(axis=1) != ploidy) & ~no_call
            self._refuse(place, wrong, f"has a call of another ploidy than the graph's {ploidy}")
            calls = np.pad(calls, [(0, 0), (0, ploidy)])[:, :ploidy]
            calls[no_call] = _MISSING
        if calls.max() > len(record.ALT) or calls.min() < _MISSING:
            beyond: Any = ((calls > len(record.ALT)) | (calls < _MISSING)).any(axis=1)
            self._refuse(place, beyond, f"has an allele beyond the {len(record.ALT)} in ALT")
        if ploidy > 2:  # cyvcf2 reports the first separator only.
            columns = str(record).split("\t")[9:]
            phased = np.array(["/" not in columns[c].split(":")[0] for c in self._columns])
        unphased = np.zeros(len(calls), bool)
        if not phased.all():
            unphased = ~phased & (calls != calls[:, :1]).any(axis=1)
        if unphased.any() or (self.phased is None and (calls != calls[:, :1]).any()):
            self.phased = not unphased.any()
        if self._strict and self._samples.phased:
            cause = "is an unphased heterozygote or half call, but the graph is phased"
            self._refuse(place, unphased, cause)
        return calls, unphased

    def _spelling(self, allele: str) -> str:
        fold = not self._keep_case and _LOWER_CASE_BASES.fullmatch(allele)
        return allele.upper() if fold else allele

    def _make_room(self, place: str, site: VcfSite, carriers: Array) -> None:
        """Where an earlier line has the haplotype, move an unphased carrier to a free one."""
        taken = np.any(list(site.alts.values()), axis=0).reshape(carriers.shape)
        clash = make_room(taken, carriers, site.unphased | (not self._samples.phased))
        if self._strict:
            cause = f"has two ALTs on one haplotype at position {site.position}"
            self._refuse(place, clash, cause)

    def _add_line(self, sites: dict[str, VcfSite], place: str, record: Any) -> None:
        position = record.start + 1  # POS itself wraps at 32 bits.
        if not 0 <= position <= MAX_POSITION:
            raise InputError(f"{place}: the position {position} is out of range")
        try:
            ref, *alts = map(self._spelling, [record.REF, *record.ALT])
        except UnicodeError:
            raise FileFormatError(f"{place}: an allele is not UTF-8 text") from None
        if not {"", "."}.isdisjoint([ref, *alts]):
            raise InputError(f"{place}: REF or one of the ALTs is empty")
        calls, unphased = self._calls(place, record)
        missing, is_split = (calls == _MISSING).ravel(), ref in sites
        site = sites.setdefault(ref, VcfSite(place, position, ref, missing, unphased))
        site.unphased |= unphased
        for index, alt in enumerate(alts, 1):
            if alt == ref or alt in site.alts:
                raise InputError(f"{place}: the allele {alt!r} at position {position} is repeated")
            carriers = calls == index
            if is_split and site.alts:
                self._make_room(place, site, carriers)
            site.alts[alt] = carriers.ravel()
        if is_split:  # On a split line, 0 and "." only say "not this ALT".
            site.missing |= missing
            for carriers in site.alts.values():
                site.missing &= ~carriers

    def positions(self) -> Iterator[list[VcfSite]]:
        """The sites of each position, as soon as its last line has been read."""
        unfinished: dict[int, dict[str, VcfSite]] = defaultdict(dict)
        with self._open() as vcf:
            for place, record in self._records(vcf):
                if self._contig == record.CHROM:
                    position = record.start + 1
                    self._add_line(unfinished[position], place, record)
                    self._lines_left[position] -= 1
                    if self._lines_left[position] == 0:
                        yield list(unfinished.pop(position).values())
        if unfinished or any(self._lines_left.values()):
            raise FileFormatError(f"{self._path}: the file changed while it was being read")
