"""Which alleles are derived. Whatever has a direction asks here, and never goes by REF."""

from ..core.arrays import Array
from ..core.display import notices
from ..core.errors import InputError
from ..core.tables import Mutations

HOW_TO_POLARIZE = "polarize it first, with --ref-is-ancestral if another tool already has"


def ancestral_codes(mutations: Mutations) -> Array:
    """Each row's ancestral allele, or NULL. It can be REF, an ALT, or none of the site's own."""
    return mutations.allele_codes(mutations.ancestral, len(mutations))


def has_ancestral(mutations: Mutations) -> bool:
    return mutations.ancestral is not None and bool(mutations.ancestral.coded.codes.any())


class Direction:
    """Learns, from one contig after another, whether a query has any ancestral allele to go by."""

    def __init__(self) -> None:
        self._has_sites = self._has_ancestral = False

    def see(self, mutations: Mutations) -> None:
        self._has_sites |= len(mutations) > 0
        self._has_ancestral |= has_ancestral(mutations)

    @property
    def is_known(self) -> bool:
        return self._has_ancestral

    @property
    def is_unknown(self) -> bool:
        return self._has_sites and not self._has_ancestral

    def require(self) -> None:
        if self.is_unknown:
            raise InputError(f"no site of the graph has an ancestral allele; {HOW_TO_POLARIZE}")

    def report(self, name: str, left_out: int) -> None:
        """One line, if the result is NA or some sites were left out of it."""
        if self.is_unknown:
            notices.info(
                f"{name} is NA, since the graph has no ancestral alleles; {HOW_TO_POLARIZE}"
            )
        elif left_out:
            notices.info(f"{name} leaves out {left_out:,} sites, for no ancestral allele")
