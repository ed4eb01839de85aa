"""What `infer_ancestral` returns, and its plot."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.aliases import OutputFile
from ...core.arrays import Array
from ...core.display import Rows, Summarised, printable
from ...core.labels import to_bytes
from ...core.paths import PathLike
from ...formats.contigs import DEFAULT_CONTIG
from ...formats.figures import COLOURS, new_figure, save_figure
from ...formats.text.tsv import ROWS_PER_WRITE
from ...formats.vcf.vcf_header import Heading, probability_texts, vcf_header
from ...formats.vcf.vcf_writer import write_vcf_text
from ..lookup import AncestralAlleles, HeldSource, Lookup, gathered
from .evidence import MAJOR, MINOR, MISSING, Pairs
from .outgroup_letters import BASES

_MOST_BINS = 40
_LEVELS = 0, 0.6, 0.8, 0.9, 0.95, 0.99, 0.999, 1.1
_LEVEL_NAMES = "under\n0.6", "0.6", "0.8", "0.9", "0.95", "0.99", "0.999"


def _edges(pairs: Pairs) -> Array:
    """Frequency bins that each span equally many allele counts of a fully called site."""
    size = int(np.max(pairs.num_minor + pairs.num_major))
    edges = np.arange(0.5, size, -(-(size - 1) // _MOST_BINS)) / size
    return np.append(edges[: max(len(edges) - 1, 1)], 1)


def plot_inference(
    path: PathLike, pairs: Pairs, minor_is_derived: Array, minor_is_alt: Array, probability: Array
) -> None:
    figure, frequency = new_figure(9.6, 3.8), pairs.frequency
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    is_called = pairs.states != MISSING
    for_minor, for_major = (
        ((pairs.states == state) | ~is_called).all(axis=1) & is_called.any(axis=1)
        for state in (MAJOR, MINOR)
    )
    scale = len(frequency) / max(np.sum(for_minor | for_major), 1)
    agreed = scale * for_minor, scale * for_major
    spectra = [
        ("ALT taken as derived", (minor_is_alt, ~minor_is_alt), "0.45", ":"),
        ("Where the outgroups agree, scaled to all sites", agreed, COLOURS[1], "--"),
        ("Expected, by the inference", (minor_is_derived, 1 - minor_is_derived), COLOURS[0], "-"),
    ]
    edges = _edges(pairs)
    for label, (minor, major), colour, style in spectra:
        weights = np.concatenate([minor, major], dtype=float)
        sites, _ = np.histogram(np.concatenate([frequency, 1 - frequency]), edges, weights=weights)
        # The last bin can be wider than the others.
        sites *= (edges[1] - edges[0]) / np.diff(edges.clip(max=1 - edges[0]))
        left.stairs(sites, edges, baseline=None, label=label, color=colour, linestyle=style, lw=1.5)
    left.set(xlim=(0, 1), xlabel="Derived allele frequency", ylabel="Sites", yscale="log")
    left.legend(frameon=False)
    shares = np.histogram(probability, np.array(_LEVELS, np.float32))[0] / len(probability)
    bars = right.bar(_LEVEL_NAMES, 100 * shares, color=COLOURS[0])
    right.bar_label(bars, fmt="%.1f")
    right.set(xlabel="Probability of the inferred allele, from", ylabel="Sites (%)")
    save_figure(figure, path)


SURE = 0.95
#: By a mask of bases.
_ALTS = np.array(
    [",".join(b for n, b in enumerate(BASES) if m >> n & 1) for m in range(16)], object
)
_BASES = np.array(list(BASES), object)


class InferredSites(NamedTuple):
    """The SNVs of one contig that vary in the ingroup."""

    contig: str | None
    length: int | None
    position: Array
    ref: Array  # the source's REF, as a place in `BASES`
    alleles: Array  # a mask of the bases that the ingroup has
    ancestral: Array  # a place in `BASES`
    probability: Array

    def lines(self) -> Iterator[bytes]:
        contig = self.contig or DEFAULT_CONTIG
        for start in range(0, len(self.position), ROWS_PER_WRITE):
            position, ref, alleles, ancestral, chance = (
                column[start : start + ROWS_PER_WRITE] for column in self[2:]
            )
            texts = _BASES[ref], _ALTS[alleles & ~(1 << ref)], _BASES[ancestral]
            rows = zip(position.tolist(), *texts, probability_texts(chance), strict=True)
            yield to_bytes(
                "".join(
                    f"{contig}\t{at}\t.\t{first}\t{alts}\t.\t.\tAA={allele};AA_prob={text}\n"
                    for at, first, alts, allele, text in rows
                )
            )


class InferenceResult(Summarised, HeldSource):
    """The ancestral allele of each SNV that varies in the ingroup. It is an ancestral source."""

    def __init__(
        self, contigs: list[InferredSites], outgroups: dict[str, Array], names: tuple[str, ...]
    ) -> None:
        """`names` has the individuals that the outgroups are made of."""
        self._contigs: dict[str | None, InferredSites] = {sites.contig: sites for sites in contigs}
        self._outgroups, self._outgroup_names = outgroups, names

    def _alleles_of(self, contig: str | None) -> AncestralAlleles:
        sites = self._contigs[contig]
        letters = Lookup(sites.ancestral, tuple(BASES), False, sites.probability)
        return gathered(sites.position, letters, {}, "the inferred alleles")._replace(contig=contig)

    def _joined(self, name: str) -> Array:
        return np.concatenate([getattr(sites, name) for sites in self._contigs.values()])

    def site_table(self) -> dict[str, Array]:
        """A row for each site.

        :return: The columns `contig`, `position`, `ancestral` and `probability`.
        """
        sizes = [len(sites.position) for sites in self._contigs.values()]
        return {
            "contig": np.array(list(self._contigs), object).repeat(sizes),
            "position": self._joined("position"),
            "ancestral": _BASES[self._joined("ancestral")],
            "probability": self._joined("probability"),
        }

    def outgroup_table(self) -> dict[str, Array]:
        """A row for each outgroup.

        :return: The columns `outgroup`, `covered`, which is the share of the sites at which it has
            a letter, and `misleading`, the share of those at which that is a derived allele.
        """
        return {name: column.copy() for name, column in self._outgroups.items()}

    def write_vcf(self, output: OutputFile) -> None:
        """Write the sites as a VCF without samples, with `INFO/AA` and `INFO/AA_prob`.

        Its header names the outgroups, so that `polarize` can mark them.

        :param output: An open file, or a path. One that ends in `.gz` is bgzipped.
        """
        contigs = self._contigs.values()
        headings = [Heading(sites.contig, sites.length, {"AA", "AA_prob"}) for sites in contigs]

        def lines(pack: Callable[[bytes], bytes]) -> Iterator[bytes]:
            yield pack(vcf_header(headings, (), self._outgroup_names))
            for sites in contigs:
                yield from map(pack, sites.lines())

        write_vcf_text(output, lines)

    def _counts(self) -> dict[str, float]:
        probability = self._joined("probability")
        return {
            "num_sites": len(probability),
            "share_sure": float(np.mean(probability >= np.float32(SURE))),
            "expected_errors": float(np.sum(1 - probability, dtype=float)),
        }

    def _summary(self) -> tuple[str, Rows]:
        count, sure, errors = self._counts().values()
        rows: Rows = [("Sites", count), ("Contigs", len(self._contigs))]
        for name, covered, misleading in zip(*self._outgroups.values(), strict=True):
            shares = f"covers {covered:.1%}, misleads at {misleading:.1%}"
            rows.append((f"Outgroup {printable(name)}", shares))
        rows.append((f"At {SURE} or more", f"{sure:.1%}"))
        rows.append(("Expected errors", f"{errors:,.0f} ({errors / count:.1%})"))
        return "Inferred ancestral alleles", rows
