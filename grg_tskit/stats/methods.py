"""All that a graph and a genome share: tables and components, on top of the other queries."""

from collections.abc import Iterable

from ..core.aliases import CallableBases
from ..core.errors import InputError, whole_number
from ..core.paths import PathLike
from ..core.threads import thread_count
from ..formats.figures import check_plot
from . import components
from . import result_tables as tables
from .callable_bases import masked
from .chosen_contigs import ContigNames
from .components import PCAResult
from .parameters import with_shared_parameters
from .plots import plot_components
from .result_tables import Table
from .site_statistics import SiteStatistics
from .tskit_calls import like_tskit


class Statistics(SiteStatistics):
    __slots__ = ()

    @with_shared_parameters
    def stats_table(
        self,
        populations: Iterable[str] | None = None,
        *,
        window: int | None = None,
        step: int | None = None,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
        resolved: bool = False,
        fst: str = "tskit",
        plot: PathLike | None = None,
    ) -> Table:
        """Diversity, segregating sites, D and H, and for each pair divergence and Fst.

        :param window: Give a row for each window of this many base pairs, and not one in all.
        :param step: Start a window every so many base pairs; by default where the last ends.
        :param resolved: For H, count only the sites that have an ancestral allele.
        :param fst: The `method` of `Fst`.
        :return: The columns that `stats` prints. An undefined value is NaN, and an unknown contig
            or position None.
        """
        sets, chosen = tables.population_sets(populations), masked(self._chosen(contigs), callable)
        return tables.stats_table(chosen, sets, tables.Scan(window, step, resolved, fst), plot)

    @with_shared_parameters
    def frequency_table(
        self, populations: Iterable[str] | None = None, *, contigs: ContigNames = None
    ) -> Table:
        """Each mutation's carriers and called samples, counted in each population.

        :return: The columns that `freq` prints, with a row a mutation.
        """
        sets, chosen = tables.population_sets(populations), self._chosen(contigs)
        return tables.joined([tables.frequency_table(each.load(), sets) for each in chosen])

    @with_shared_parameters
    def carrier_table(
        self, *, id: str | None = None, position: int | None = None, contigs: ContigNames = None
    ) -> Table:
        """The individuals who carry a variant. It is an error if there is no such mutation.

        :param id: The mutations that have this ID.
        :param position: Or else, the mutations at this position.
        :return: The columns that `carriers` prints, with a row for each mutation and carrier.
        """
        if (id is None) == (position is None):
            raise InputError("give either --id or --position (id or position in Python)")
        if position is not None:
            position = whole_number("position", position, 0)
        chosen = self._chosen(contigs)
        if found := [t for c in chosen for t in tables.carrier_tables(c.load(), id, position)]:
            return tables.joined(found)
        what = f"is at position {position}" if id is None else f"has the ID {id!r}"
        raise InputError(f"no mutation {what}")

    @with_shared_parameters
    def individual_table(self, *, contigs: ContigNames = None) -> Table:
        """Each individual's name, population and counts, in the order of the rows of `pca`.

        :return: The columns that `individuals` prints. `population` is `.` for those who have none.
        """
        return tables.individual_table(self._samples(), self._chosen(contigs))

    @like_tskit
    @with_shared_parameters
    def pca(
        self,
        num_components: int,
        *,
        contigs: ContigNames = None,
        random_seed: int | None = None,
        threads: int | None = None,
        plot: PathLike | None = None,
    ) -> PCAResult:
        """The principal components of the individuals' standardized genotypes.

        A genome's contigs may differ in ploidy. If they need over about 2 GiB together, they are
        loaded in turn at each step of the solver.

        :param num_components: How many, at most one for each individual.
        :param random_seed: For the solver's start, and the estimate of the total variance.
        :return: The `factors`, a row an individual, and their `eigenvalues`.
        """
        if plot is not None:
            check_plot(plot)
            if num_components == 1:
                raise InputError("--plot needs at least 2 components")
        chosen, threads = self._chosen(contigs), thread_count(threads)
        result = components.pca(chosen, self.num_individuals, num_components, random_seed, threads)
        if plot is not None:
            populations = tables.names_table(self._samples())["population"]
            plot_components(plot, result.factors, result.variance_explained, populations)
        return result
