"""The header lines of a VCF that name the individuals who served as an outgroup."""

import re
from collections.abc import Iterable
from urllib.parse import quote, unquote

from ...core.labels import to_bytes

_KEY = "##grg_tskit_outgroup="
#: What is percent-encoded. htslib trims a value, and takes one that starts with `<` for a list.
_UNSAFE = re.compile(r"[%\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]|\A[<\s]|\s\Z")


def outgroup_lines(names: Iterable[str]) -> list[str]:
    return [_KEY + _UNSAFE.sub(lambda found: quote(to_bytes(found[0])), name) for name in names]


def outgroups_in(header: str) -> frozenset[str]:
    values = re.findall(rf"(?m)^{_KEY}([^\r\n]*)", header)
    return frozenset(unquote(value, errors="surrogateescape") for value in values)
