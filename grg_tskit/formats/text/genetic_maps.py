"""Genetic maps: HapMap's tables and their kin, PLINK's `.map`, and msprime's `RateMap`."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.display import abridged, readings
from ...core.errors import InputError
from ...core.individuals import BLANKS
from ...core.paths import PathLike
from ..contigs import ContigNames, plain_name
from .side_tables import Table, read_lines
from .site_tables import HEAD, HEADINGS, contig_in, is_number, position_in

_HEADINGS = {
    "contig": HEADINGS["contig"],
    "position": (*HEADINGS["position"], "pposition"),
    "cM": ("mapcm geneticmapcm cm gposition geneticposition geneticmap map",),
    "other": ("ratecmmb combinedratecmmb rrate rate id rsid snp",),
}
_IN_NAME = re.compile(r"(?i)chr_?(\d+|[XYZW](?:_par\d)?)(?![a-z\d])")
_DECIMAL = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?")
#: The share of a contig's sites that may lie outside its map. Real maps stop short of the ends.
_MOST_OUTSIDE = 0.1


class GeneticMap(NamedTuple):
    position: Array
    #: The centimorgans from each position to the next, or NaN where that is not known.
    lengths: Array

    def gaps(self, sites: Array) -> Array:
        """The centimorgans from each site to the next. It is NaN where the map does not say."""
        along, lacking = (
            np.interp(sites, self.position, np.append(0, column.cumsum()), np.nan, np.nan)
            for column in (np.nan_to_num(self.lengths), np.isnan(self.lengths))
        )
        gaps = np.where(np.diff(lacking) == 0, np.diff(along), np.nan)
        if np.isnan(gaps).sum() > _MOST_OUTSIDE * len(gaps):
            raise InputError(
                f"the genetic map does not cover the sites: it lacks {np.isnan(gaps).sum():,} of "
                f"{len(sites):,}, which lie from {sites[0]:,} to {sites[-1]:,}, and it runs from "
                f"{self.position[0]:,.0f} to {self.position[-1]:,.0f}. Use a map of the same "
                "assembly, or scan only the --region that it covers"
            )
        return gaps


def _columns(table: Table) -> tuple[int | None, int, int]:
    """Those of the contig, the position and the centimorgans."""
    if table.header:
        contig = table.only("contig", named) if (named := table.named("contig")) else None
        position, cm = (table.only(role, table.named(role)) for role in ("position", "cM"))
        return contig, position, cm
    is_whole = [all(map(is_number, table.values(at))) for at in (1, 3)]
    if (
        table.width in (4, 6)
        and is_whole[1]
        and (not is_whole[0] or len(table.distinct([1, 3])) < 2)
    ):
        return 0, 3, 2  # PLINK's
    if table.width == 4 and is_whole == [True, False]:
        return 0, 1, 3  # HapMap's
    table.refuse("it is not clear which columns hold the positions and the centimorgans")


def _named_contig(path: PathLike) -> str | None:
    found = _IN_NAME.search(os.path.basename(path))
    return found[1] if found else None


def _maps_in(path: PathLike) -> Iterator[tuple[str | None, GeneticMap]]:
    advice = "`chr`, `position` and `cM`"
    table = Table(path, read_lines(path), _HEADINGS, is_number, advice, head=HEAD)
    contig, position, cm = _columns(table)
    readings.info(table.reading({"contig": contig, "position": position, "cM": cm}))
    rows, named = defaultdict[str | None, list[tuple[int, float]]](list), _named_contig(path)
    for line, cells in table.rows(max(position, cm, contig or 0) + 1):
        own = rows[named if contig is None else contig_in(table, line, cells[contig].strip(BLANKS))]
        if not _DECIMAL.fullmatch(text := cells[cm].strip(BLANKS).replace(",", ".")):
            table.fail(line, f"{text[:40]!r} is not a number of centimorgans")
        row = position_in(table, line, cells[position].strip(BLANKS)), float(text)
        if own and (row[0] < own[-1][0] or row[1] < own[-1][1]):
            table.fail(line, "along a contig, positions and centimorgans must not fall")
        own.append(row)
    for name, own in rows.items():
        positions, along = np.array(own).T
        yield name, GeneticMap(positions, np.diff(along))


def _read(path: PathLike, wanted: list[str | None]) -> dict[str | None, GeneticMap]:
    """A folder's README is passed over, and so is a file that is named for another chromosome."""
    files, found = [path], dict[str | None, GeneticMap]()
    if os.path.isdir(path):
        names = {None, *(plain_name(name) for name in wanted if name), "23"}
        files = [
            file
            for file in sorted(Path(path).iterdir())
            if file.is_file() and not file.name.lower().startswith((".", "readme", "licen"))
            if None in wanted or ((named := _named_contig(file)) and plain_name(named)) in names
        ]
    for file in files:
        for name, genetic_map in _maps_in(file):
            if found.setdefault(name, genetic_map) is not genetic_map:
                raise InputError(f"{path} has two maps of one contig; {file} is the second")
    return found


def _of_rate_map(given: Any) -> GeneticMap:
    if not hasattr(given, "get_cumulative_mass"):
        raise InputError("genetic_map must be an msprime.RateMap, one for each contig, or a path")
    return GeneticMap(given.position, 100 * given.rate * given.span)


def genetic_maps(given: Any, contigs: list[str | None]) -> list[GeneticMap]:
    """The map of each contig. One that names no contig serves for a single one."""
    label = "genetic_map"
    if isinstance(given, str | os.PathLike):
        label, maps = str(given), _read(given, contigs)
    elif isinstance(given, Mapping) and not hasattr(given, "get_cumulative_mass"):
        maps = {str(name): _of_rate_map(each) for name, each in given.items()}
    else:
        maps = {None: _of_rate_map(given)}
    listed = [name for name in maps if name is not None]
    names = ContigNames(label, listed)

    def of_contig(contig: str | None) -> GeneticMap:
        name = contig and names.find(contig)
        if name is None and plain_name(contig or "") == "x":  # PLINK's and Eagle's code for it
            name = names.find("23")
        if name is None and len(maps) == len(contigs) == 1 and (contig is None or not listed):
            name = next(iter(maps))
        elif name is None:
            ours = f"contig {contig!r}" if contig else "a graph that names no contig"
            raise InputError(
                f"{label} has no map of {ours}; it names {abridged(listed, 30) or 'no contig'}. "
                "Give each contig its own map, or choose with --contig"
            )
        if not np.nansum(maps[name].lengths) > 0:
            raise InputError(f"{label} has no genetic distances: its centimorgans never rise")
        return maps[name]

    return list(map(of_contig, contigs))
