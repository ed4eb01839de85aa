"""Calls copied from tskit: each of its arguments means the same here, or is refused by name."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

import numpy as np

from ..core.errors import InputError, warn
from ..core.individuals import is_named

_Method = TypeVar("_Method", bound=Callable[..., Any])


class Lacking(NamedTuple):
    """An argument that only tskit's method has."""

    remedy: str
    harmless: tuple[object, ...] = ()  # the values, besides None, that ask for what we do anyway


_NO_TIMES = Lacking("a graph's nodes have no times")
_SUBSET = Lacking("take a subset first")
_ISOLATED = Lacking("pass isolated_as_missing to from_tree_sequence", (True,))
_DECODING = {
    "isolated_as_missing": _ISOLATED,
    "alleles": Lacking("genotypes index each variant's own alleles, REF first"),
    "impute_missing_data": _ISOLATED._replace(harmless=(False,)),
}
_SOLVER = Lacking("its solver runs until it has converged")
_TREE_STYLES = (
    "size x_scale time_scale tree_height_scale title node_labels mutation_labels node_titles "
    "mutation_titles root_svg_attributes style order force_root_branch symbol_size x_axis x_label "
    "x_lim x_regions y_axis y_label y_ticks y_gridlines omit_sites canvas_size max_num_trees "
    "preamble"
)
#: For each method, in tskit's order, so that those given by position can be named too.
_LACKING: dict[str, dict[str, Lacking]] = {
    "draw_svg": dict.fromkeys(_TREE_STYLES.split(), Lacking("it takes path and highlight")),
    "dump": {"zlib_compression": Lacking("a .grg has one encoding", (False,))},
    "genotype_matrix": _DECODING,
    "keep_intervals": {
        "simplify": Lacking("the samples keep their ids either way", (True, False)),
        "record_provenance": Lacking("every step is recorded", (True,)),
    },
    "ld_matrix": {
        "mode": Lacking("a graph has no branch lengths", ("site",)),
        "stat": Lacking("it gives only r2", ("r2",)),
        "positions": Lacking("choose with sites"),
        "indexes": Lacking("it gives r2 within each set, not between sets"),
    },
    "pca": {
        "windows": _SUBSET,
        "samples": _SUBSET,
        "individuals": _SUBSET,
        "time_windows": _NO_TIMES,
        "mode": Lacking("it is of the genotypes, as a graph has no branch lengths", ("site",)),
        "centre": Lacking("the genotypes are always standardized", (True,)),
        "num_iterations": _SOLVER._replace(harmless=(5,)),
        "num_oversamples": _SOLVER,
        "range_sketch": _SOLVER,
    },
    "samples": {"time": _NO_TIMES},
    "variants": _DECODING | {"copy": Lacking("each variant is its own object", (True, False))},
    "write_vcf": {
        "ploidy": Lacking("pass ploidy to from_tree_sequence"),
        "individuals": _SUBSET,
        "individual_names": Lacking("pass individual_names to from_tree_sequence"),
        "position_transform": Lacking("pass position_transform to from_tree_sequence"),
        "site_mask": _SUBSET,
        "sample_mask": Lacking("take a subset first, or make those calls missing with remap"),
        "isolated_as_missing": _ISOLATED,
        "allow_position_zero": Lacking("position 0 is written, with a warning", (True,)),
        "include_non_sample_nodes": Lacking("only samples have calls", (False,)),
    },
}
#: tskit's name for an argument, and ours.
_RENAMED = {
    "dump": {"file_or_path": "path"},
    "samples": {"population_id": "population"},
    "write_vcf": {"contig_id": "contig"},
}
_LD_ORDER = ("sample_sets", "mode", "stat", "sites", "positions", "indexes")


def check_mode(mode: str | None, time_windows: object = None) -> None:
    if mode not in ("site", None):
        raise InputError(f"mode must be 'site', not {mode!r}: a graph has no branch lengths")
    if time_windows is not None:
        raise InputError(f"time_windows must be None: {_NO_TIMES.remedy}")


def _add_keyword(method: str, keywords: dict[str, Any], name: str, value: Any) -> None:
    if name in keywords:
        raise TypeError(f"{method}() got multiple values for argument {name!r}")
    keywords[name] = value


def like_tskit(method: _Method) -> _Method:
    """Let a method take the arguments of tskit's method of that name, or say why it cannot."""
    name, parameters = method.__name__, inspect.signature(method).parameters.values()
    lacking = _LACKING[name]
    positional = sum(each.kind is each.POSITIONAL_OR_KEYWORD for each in parameters)

    @functools.wraps(method)
    def call(*args: Any, **keywords: Any) -> Any:
        if len(args) > positional + len(lacking):
            raise TypeError(f"{name}() got too many positional arguments")
        for argument, value in zip(lacking, args[positional:], strict=False):
            _add_keyword(name, keywords, argument, value)
        for theirs, ours in _RENAMED.get(name, {}).items():
            if (value := keywords.pop(theirs, None)) is not None:
                _add_keyword(name, keywords, ours, value)
        for argument, (remedy, harmless) in lacking.items():
            value = keywords.pop(argument, None)
            if value is not None and not (np.isscalar(value) and value in harmless):
                raise InputError(f"{name} cannot take tskit's {argument} here: {remedy}")
        return method(*args[:positional], **keywords)

    return cast(_Method, call)


def _could_be_samples(given: Any, num_samples: int) -> bool:
    try:
        ids = np.hstack(given)
    except (TypeError, ValueError):
        return False
    return ids.dtype.kind in "iu" and ids.size > 0 and 0 <= ids.min() <= ids.max() < num_samples


def sites_or_sets_first(ld_matrix: _Method) -> _Method:
    """Our first argument is `sites`, and tskit's is `sample_sets`.

    Ids on their own stay sites, as released. Any other call by position can only be tskit's.
    """

    @functools.wraps(ld_matrix)
    def call(self: Any, *args: Any, **keywords: Any) -> Any:
        if not args or "sample_sets" in keywords:
            return ld_matrix(self, *args, **keywords)
        has_names = isinstance(args[0], str | list | tuple) and is_named(args[0])
        if len(args) == 1 and not keywords and not has_names:
            if _could_be_samples(args[0], self.num_samples):
                warn(
                    "ld_matrix takes these ids as sites, where tskit's takes them as samples; "
                    "say which with sites= or sample_sets="
                )
            return ld_matrix(self, *args)
        if len(args) > len(_LD_ORDER):
            raise TypeError("ld_matrix() got too many positional arguments")
        for argument, value in zip(_LD_ORDER, args, strict=False):
            _add_keyword("ld_matrix", keywords, argument, value)
        return ld_matrix(self, **keywords)

    return cast(_Method, call)


class Provenances(tuple[Any, ...]):
    """A tuple that explains itself to those who call it, as tskit's method is called."""

    __slots__ = ()

    def __call__(self) -> NoReturn:
        raise InputError("provenances is a tuple of records here, not a method; leave out the ()")
