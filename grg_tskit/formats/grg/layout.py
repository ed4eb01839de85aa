"""What the reader and the writer of `.grg` files must agree on. See docs/format.md."""

import struct

import numpy as np

from ...core.errors import FileFormatError
from ...core.paths import PathLike

MAJOR, MINOR = 5, 3
#: Magic; major, minor, ploidy, populations; samples, mutations, nodes, edges, range, flags.
HEADER = struct.Struct("<8s4H7Q56x")
HAS_INDIVIDUAL_IDS, UNPHASED, HAS_MISSING = 1, 2, 4
NO_NODE = 0x7FFFFFFF
NO_POPULATION = 0xFFFF
#: REF and ALT together fit in the record when they take this many bytes or fewer.
SHORT_ALLELE_BYTES = 7
MUTATION = np.dtype(
    [("alleles", "<u8"), ("position", "<u8"), ("time", "<u4"), ("ref_bytes", "<u2"), ("pad", "<u2")]
)


def damaged(path: PathLike, cause: str) -> FileFormatError:
    return FileFormatError(f"{path}: damaged .grg file: {cause}")
