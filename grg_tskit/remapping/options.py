"""The remapper's options. Signatures, docstrings and flags are all made from `RemapOptions`."""

import inspect
import typing
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar

from ..core.errors import InputError, fraction, whole_number
from ..core.threads import thread_count

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Option(NamedTuple):
    meaning: str
    check: Callable[[str, Any], Any]
    default: Any = None
    #: What the command line calls the value; "" for a switch, and None if it has no such flag.
    metavar: str | None = None

    @property
    def help(self) -> str:
        shown = self.default is not None and self.default is not False
        return f"{self.meaning}; by default {self.default:,}." if shown else f"{self.meaning}."


def _positive(name: str, value: Any) -> int:
    return whole_number(name, value, 1)


def _switch(name: str, value: Any) -> bool:
    return bool(value)


def _executor(name: str, value: Any) -> Executor:
    if not callable(getattr(value, "submit", None)):
        raise InputError(f"{name} must be a concurrent.futures.Executor, not {value!r}")
    return value


def _address(name: str, value: Any) -> str:
    if not (isinstance(value, str) and value.strip()):
        raise InputError(f"{name} must be the address of a Dask scheduler, not {value!r}")
    return value


class RemapOptions(TypedDict, total=False):
    """None stands for the default. docs/performance.md has the measurements behind those."""

    batch_size: Annotated[
        int | None, Option("How many sample sets share one traversal", _positive, 1024, "N")
    ]
    window: Annotated[int | None, Option("The base pairs in one task", _positive, 200_000, "BP")]
    dense_threshold: Annotated[
        float | None,
        Option("The share of the samples from which a set is a bitset", fraction, 1 / 8, "SHARE"),
    ]
    threads: Annotated[
        int | None,
        Option("How many windows run at once; by default one a core", _positive, None, "N"),
    ]
    executor: Annotated[
        Executor | None, Option("Run the windows here, at most twice `threads` at once", _executor)
    ]
    scheduler: Annotated[
        str | None,
        Option("Run the windows on the Dask cluster at this address", _address, None, "ADDRESS"),
    ]
    count_visits: Annotated[
        bool, Option("Count the node visits that give the overlap factor", _switch, False, "")
    ]
    progress: Annotated[bool, Option("Show progress bars", _switch, False)]


#: The type and the description of each option, by name.
OPTIONS: dict[str, tuple[Any, ...]] = {
    name: typing.get_args(hint) for name, hint in RemapOptions.__annotations__.items()
}


@dataclass(frozen=True)
class Options:
    """`RemapOptions`, checked and with the defaults filled in."""

    batch_size: int
    window: int
    dense_threshold: float
    threads: int
    executor: Executor | None
    scheduler: str | None
    count_visits: bool
    progress: bool


def checked_options(function: str, given: RemapOptions) -> Options:
    if unknown := [name for name in given if name not in OPTIONS]:
        raise TypeError(f"{function}() got an unexpected keyword argument {unknown[0]!r}")
    values = {
        name: option.default if (value := given.get(name)) is None else option.check(name, value)
        for name, (_, option) in OPTIONS.items()
    }
    if values["executor"] is not None and values["scheduler"] is not None:
        raise InputError("give an executor or a scheduler, not both")
    values["threads"] = thread_count(values["threads"])
    return Options(**values)


def shows_options(function: _Function) -> _Function:
    """Spell out a function's `**options` in its signature and at the end of its docstring."""
    signature = inspect.signature(function)
    *parameters, _ = signature.parameters.values()
    text, mark, result = (inspect.getdoc(function) or "").partition("\n:return:")
    lines = [text]
    for name, (kind, option) in OPTIONS.items():
        unset = False if kind is bool else None
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=unset, annotation=kind))
        lines.append(f":param {name}: {option.help}")
    function.__dict__["__signature__"] = signature.replace(parameters=parameters)
    function.__doc__ = "\n".join(lines) + mark + result
    return function
