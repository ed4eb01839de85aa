"""How a command ends: with a summary in words, or with `--json` as one object."""

import json
from dataclasses import asdict
from typing import Any

import click

from ..core.display import printable
from .streams import publish, say

_GRAPH_FIELDS = (
    *("num_samples", "num_individuals", "ploidy", "phased", "num_sites", "num_mutations"),
    *("num_nodes", "num_edges", "bp_range", "population_names"),
    *("has_missing_data", "has_coalescences", "contig", "contig_length", "provenances"),
)


def wants_json() -> bool:
    return bool(click.get_current_context().meta.get("json"))


def readings() -> list[str]:
    """What the command has noted so far of how it read its tables, each line once."""
    return list(dict.fromkeys(click.get_current_context().meta["readings"]))


def finish(summary: object, /, **fields: Any) -> None:
    """Put the outputs in place, and only then report success. `fields` are for `--json`."""
    publish()
    if wants_json():
        say(json.dumps(fields | {"readings": readings()}, indent=2))
    else:
        say("\n".join([str(summary), *map(printable, readings())]))


def graph_fields(grg: Any) -> dict[str, Any]:
    return {name: getattr(grg, name) for name in _GRAPH_FIELDS}


def edit_fields(result: Any) -> dict[str, Any]:
    fields = graph_fields(result.grg) | {"validated": result.validation is not None}
    fields["stats"] = asdict(result.stats)
    if hasattr(result, "sites"):
        fields["outcomes"] = result.sites.counts()
    return fields


def save(result: Any, output: str) -> None:
    """Write what an edit returned, unless it is a genome and so is written, and tell of it."""
    if hasattr(result, "summaries"):
        return finish(result, contigs=result.summaries)
    if hasattr(result, "grg"):
        result.grg.dump(output)
        summary = result if result.stats.node_visits is None else f"{result}\n{result.stats}"
        return finish(summary, **edit_fields(result))
    result.dump(output)
    summary = result if result.validation is None else f"{result}\n{result.validation}"
    finish(summary, **graph_fields(result), validated=bool(result.validation))
