"""Turn a function of one `options` object into a public one with a keyword for each option."""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, overload

from ..core import aliases
from ..core.paths import PathLike
from ..genome import Genome

_Result = TypeVar("_Result", covariant=True)


class Public(Protocol[_Result]):
    @overload
    def __call__(self, *inputs: object, folder: PathLike, **options: object) -> Genome: ...
    @overload
    def __call__(self, *inputs: object, **options: object) -> _Result: ...


def public(
    only: str = "", without: str = ""
) -> Callable[[Callable[..., _Result]], Public[_Result]]:
    """The function's last parameter is `options`, and its type declares them.

    `only` and `without` name some of them, with spaces between. One that the function has as a
    parameter of its own is left to it.
    """

    def decorate(function: Callable[..., _Result]) -> Any:
        signature = inspect.signature(function)
        *own, last = signature.parameters.values()
        hints = typing.get_type_hints(last.annotation, localns=vars(aliases))
        left_out = {*without.split(), *signature.parameters}
        declared = last.annotation.declared()
        declared = {
            name: declared[name] for name in only.split() or declared if name not in left_out
        }

        @functools.wraps(function)
        def call(*inputs: object, **keywords: object) -> _Result:
            values = {name: keywords.pop(name) for name in declared if name in keywords}
            if unknown := [name for name in keywords if name not in {p.name for p in own}]:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}"
                )
            given = frozenset(name for name, value in values.items() if value is not None)
            return function(*inputs, **keywords, options=last.annotation(given=given, **values))

        parameters = own + [
            last.replace(
                name=name,
                default=option.default,
                annotation=hints[name] if option.fallback is None else hints[name] | None,
            )
            for name, option in declared.items()
        ]
        result = signature.return_annotation
        if "folder" in declared:
            result |= Genome
        call.__dict__["__signature__"] = inspect.Signature(parameters, return_annotation=result)
        call.__annotations__ = {p.name: p.annotation for p in parameters} | {"return": result}
        text, mark, rest = (inspect.getdoc(function) or "").partition("\n:return:")
        lines = (f":param {name}: {option.described}." for name, option in declared.items())
        call.__doc__ = "\n".join([text, *lines]) + mark + rest
        return call

    return decorate
