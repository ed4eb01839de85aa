"""PLINK 2's `.pgen`, through pgenlib, with its `.pvar` and `.psam`."""

import contextlib
import errno
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, import_extra, warn
from ...core.jit import ONE
from ...core.paths import PathLike
from ...core.tables import NULL
from ..cohorts.packing import FIRST_HAPLOTYPES
from ..contigs import DEFAULT_CONTIG, plain_name
from ..outputs import replacing, together
from ..records import Records
from ..registry import export_files, files_of
from ..vcf.vcf_header import Export, vcf_header
from .plink_reader import ENDS_OF_X, unpadded

_MISSING, _MOST_ALLELES, _LAST_POSITION = -9, 255, 2**31 - 2
_HUMAN_AUTOSOMES, _MOST_AUTOSOMES = 22, 95


def _code(contig: str) -> str:
    """The plain name of the chromosome that PLINK takes a contig for."""
    return plain_name(unpadded(contig))


def _warn_of_new_names(contigs: list[str]) -> None:
    ends = ENDS_OF_X if "x" in map(_code, contigs) else ENDS_OF_X[:2]
    for contig in contigs:
        name = "X" if _code(contig) in ends else unpadded(contig)
        if name != contig:
            warn(
                f"in PLINK's files contig {contig} stands for {name}, so it reads back under that "
                "name, and `validate` reports the difference. BCF and VCF Zarr keep the name"
            )


def _check(export: Export, contigs: list[str]) -> None:
    if (ploidy := max(contig.ploidy for contig in export.contigs)) > 2:
        raise InputError(f"PGEN cannot hold a ploidy of {ploidy}; write BCF or VCF Zarr")
    if not any(contig.num_mutations for contig in export.contigs):
        raise InputError("a PGEN must have at least one site, and there is none")
    if "0" in map(_code, contigs):
        raise InputError("PLINK takes contig 0 to mean unplaced; give another name with --contig")
    for name, uses in Counter(map(_code, contigs)).items():
        if uses > 1:
            spellings = " and ".join(contig for contig in contigs if _code(contig) == name)
            raise InputError(f"PLINK takes {spellings} for one contig; export them one at a time")
    if any(heading.has_allele_zero for heading in export.headings):
        raise InputError(
            "PLINK takes an allele named 0 for a missing one; write BCF or VCF Zarr, or simulate "
            "with a model of nucleotides"
        )
    for name in export.names:
        if name == "0" or name.split() != [name] or name[0] in '#"':
            raise InputError(
                f"PLINK cannot hold the individual name {name!r}, since its names have no blanks, "
                "are not 0, and start with neither # nor a quote; give others with "
                "`convert --individual-names`"
            )


def _chromosome_set(contigs: list[str], is_haploid: bool) -> bytes:
    """Without this line PLINK assumes humans, whose chromosome 23 is X."""
    numbers = [int(name) for name in map(_code, contigs) if name.isdecimal()]
    if (count := max([*numbers, _HUMAN_AUTOSOMES])) > _MOST_AUTOSOMES:
        raise InputError(
            f"PLINK has no chromosome above {_MOST_AUTOSOMES}, so a contig cannot be {count}; "
            "give it a name with a letter in it, or write BCF"
        )
    if is_haploid:
        return b"##chrSet=<haploidAutosomeCt=%d>\n" % count
    return b"##chrSet=<autosomePairCt=%d,X,Y,XY,M>\n" % count if count > _HUMAN_AUTOSOMES else b""


class _Calls:
    """Makes every call diploid, as PGEN stores it, and refuses one that would read as another."""

    def __init__(self, individuals: int, is_haploid: bool) -> None:
        self._count, self._is_haploid = individuals, is_haploid
        self.half_calls = 0
        #: Flags for the males, who have a haploid call on X or Y, and for those diploid on X.
        self.sexes = np.zeros((2, individuals), bool)

    def _check_ploidy(self, contig: str, is_short: Array, is_called: Array) -> None:
        """PLINK takes a call's ploidy from its contig, and on X from the individual's sex."""
        each = np.array([(is_called & flags).any(axis=0) for flags in (is_short, ~is_short)])
        self.sexes |= each & [[contig in ("x", "y")], [contig == "x"]]
        if self.sexes.all(axis=0).any():
            raise InputError(
                "PGEN cannot hold haploid and diploid calls of one individual on X, nor a diploid "
                "X beside a Y; write BCF or VCF Zarr, or leave out the ends of X with "
                "`subset --regions`"
            )
        if contig in ("y", "mt") and each[1].any():
            raise InputError("PGEN cannot hold a diploid call on Y or MT; write BCF or VCF Zarr")
        if contig not in ("x", "y", "mt") and each[0].any():
            raise InputError(
                "PGEN cannot hold a haploid call among diploid ones but on X, Y and MT; write BCF "
                "or VCF Zarr"
            )

    def of(self, records: Records) -> Array:
        alleles = np.arange(records.num_alleles.max(), dtype=np.int32)
        codes = records.coded(self._count * records.ploidy, NULL, _MISSING, alleles)
        contig, calls = _code(records.texts[0].partition("\t")[0]), records.calls
        if records.ploidy == 1:
            if not self._is_haploid:
                self._check_ploidy(contig, np.ones(1, bool), codes >= 0)
            return codes.repeat(2, axis=1)
        first, second = codes[:, ::2], codes[:, 1::2]
        if contig in ("x", "y", "mt") or calls.absent_row.any():
            self._check_ploidy(contig, is_short := second == NULL, first >= 0)
            np.copyto(second, first, where=is_short)
        missing = calls.bits[calls.rows[calls.row_offsets[:-1]]]
        if np.any((missing ^ missing >> ONE) & FIRST_HAPLOTYPES):
            self.half_calls += int((is_half := (first < 0) != (second < 0)).sum())
            first[is_half] = second[is_half] = _MISSING
        return codes


@contextlib.contextmanager
def _writer(output: PathLike, export: Export) -> Iterator[Any]:
    pgenlib = import_extra("pgenlib", "plink")
    with replacing(output) as file:
        try:
            writer = pgenlib.PgenWriter(
                os.fsencode(file.name),
                len(export.names),
                variant_ct=export.count_lines(),
                nonref_flags=any(heading.provisional_refs for heading in export.headings),
                allele_ct_limit=min(export.most_alleles, _MOST_ALLELES),
                hardcall_phase_present=any(contig.phased for contig in export.contigs),
            )
            try:
                yield writer
            except BaseException:
                with contextlib.suppress(RuntimeError):
                    writer.close()
                raise
            writer.close()
        except RuntimeError as error:
            raise OSError(errno.EIO, f"pgenlib failed: {error}") from error
        finally:
            Path(f"{os.fsdecode(file.name)}.tmp").unlink(missing_ok=True)  # pgenlib's own


def write(output: PathLike, export: Export) -> None:
    contigs = [heading.contig or DEFAULT_CONTIG for heading in export.headings]
    _check(export, contigs)
    # A haploid species can have none of PLINK's special chromosomes.
    is_haploid = all(contig.ploidy == 1 for contig in export.contigs)
    is_haploid &= {"x", "y", "mt"}.isdisjoint(map(_code, contigs))
    first, rest = vcf_header(export.headings, (), export.outgroups).split(b"\n", 1)
    header = b"%s\n%s%s" % (first, _chromosome_set(contigs, is_haploid), rest)
    calls = _Calls(len(export.names), is_haploid)
    with together(output) as batch:
        batch.withdraw(files_of(output)[1:] if os.path.exists(output) else ())
        output, variants, samples = map(batch.joined_by, export_files(output))
        with _writer(output, export) as writer, replacing(variants) as file:
            file.write(header)
            for records in export.records:
                if records.num_alleles.max() > _MOST_ALLELES:
                    raise InputError(
                        f"PGEN holds at most {_MOST_ALLELES} alleles a line; pass --split-alleles"
                    )
                records.check_positions("PGEN", 1, _LAST_POSITION)  # PLINK's 0 means unplaced.
                file.write("\n".join([*records.texts, ""]).encode())
                for part in records.in_batches(2 * len(export.names)):
                    counts = part.num_alleles.clip(2).astype(np.uint32)
                    writer.append_alleles_batch(calls.of(part), part.phased, counts)
        sexes = np.select(calls.sexes, ["1", "2"], "NA")
        with replacing(samples) as file:
            rows = map("\t".join, zip(export.names, sexes, strict=True))
            file.write("\n".join(["#IID\tSEX", *rows, ""]).encode())
    if calls.half_calls:
        warn(f"PGEN has no half-missing call, so {calls.half_calls:,} are written as missing")
    _warn_of_new_names(contigs)
