"""The model that takes the outgroups' letters to each site's ancestral allele: a mixture, by EM.

Users have only variable sites, from which the branch lengths of a phylogeny come out wrong. So the
letters are modelled directly. Each outgroup has the ancestral allele, the derived one, another, or
none. A mutation on a branch that several outgroups share misleads them together, so a site is in
one of a few hidden *classes*, within which the outgroups are independent. That pools the patterns
of many outgroups. Transitions and transversions have their own classes. With some chance, an
outgroup that is near enough to share polymorphism draws its allele from the ingroup instead.

No site's direction is known. But under the prior, an allele with k of n copies is derived with log
odds near log((n - k) / k), so the direction of a rare variant is nearly certain, and those train
the mixture. That is exact for a population of constant size. Three terms bend it to fit others,
starting from what the folded spectrum shows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .evidence import MAJOR, MINOR, MISSING, OTHER, Pairs
from .haplotypes import NUM_TERMS

#: Frequencies are pooled in steps of this much of their log odds, of which there are at most 1,024.
_STEP, _STEPS = 0.05, 1 << 10
#: An outgroup's state as ancestral, derived, other or missing, if the major or the minor allele is
#: the ancestral one.
_CODES = np.array([[MAJOR, MINOR, OTHER, MISSING], [MINOR, MAJOR, OTHER, MISSING]])
_DERIVED = MINOR
#: The classes in which a mutation misleads all the outgroups, and gives them all a third allele.
_ALL_MISLED, _ALL_OTHER = 1, 2
#: The rate of third alleles counts as much as so many sites that are seen to mislead.
_TIE = 20.0
#: An excess is clear if it has so many standard deviations.
_SURE_EXCESS = 1.0
#: The prior bends freely to fewer common derived alleles, as after growth, but only so far to more.
#: Otherwise it would explain away the outgroups that mislead.
_LOWEST_BEND = -0.25
#: The fit starts from so many made-up sites of each type, of which this share mislead. They keep a
#: fit to few sites from claiming much.
_PRIOR_SITES, _PRIOR_MISLED, _UNTIED_MISLED = 20, 0.1, 0.04
#: The weight of the belief that the prior bends as the folded spectrum does, and that nobody shares
#: polymorphism.
_BEND_RIDGE, _SHARING_RIDGE = 50.0, 20.0
_MOST_SHARED_BRANCHES, _MOST_ROUNDS, _TOLERANCE = 4, 500, 1e-3
_VALUES_AT_ONCE = 1 << 20


class Patterns(NamedTuple):
    """Pairs that the mixture cannot tell apart, each once."""

    states: Array  # patterns by outgroups
    is_transition: Array  # 0 or 1
    log_ratio: Array  # of the major allele's copies to the minor's
    num_pairs: Array

    @staticmethod
    def of(pairs: Pairs) -> "tuple[Patterns, Array]":
        """The distinct patterns, and the index among them of each pair's."""
        steps = np.rint(np.log(pairs.num_major / pairs.num_minor) / _STEP).astype(np.int64)
        kinds = pairs.is_transition.astype(np.int64)
        keys = steps + _STEPS * kinds
        for states in pairs.states.T:
            keys = 4 * keys + states
        _, first, index, count = np.unique(keys, True, True, True)
        return Patterns(pairs.states[first], kinds[first], steps[first] * _STEP, count), index

    def take(self, rows: Array | slice) -> "Patterns":
        return Patterns(*(column[rows] for column in self))


def expit(log_odds: Array) -> Array:
    return (1 + np.tanh(log_odds / 2)) / 2


def newton_step(
    features: Array, weights: Array, fitted: Array, observed: Array, now: Array, ridge: float
) -> Array:
    """For a logistic regression whose coefficients are `now`, and are drawn towards 0."""
    gradient = np.einsum("fp,p->f", features, weights * (observed - fitted)) - ridge * now
    curvature = (features * (weights * fitted * (1 - fitted))) @ features.T
    return np.linalg.solve(curvature + ridge * np.eye(len(now)), gradient)


def _bends(log_ratio: Array, rarest: float) -> Array:
    ratio = log_ratio.clip(max=rarest)
    return np.array([ratio / rarest, (ratio / rarest) ** 2, np.sinh(ratio) / np.sinh(rarest)])


def _limited(bend: Array, bends: Array) -> Array:
    return bend * _LOWEST_BEND / np.einsum("b,bp->p", bend, bends).min(initial=_LOWEST_BEND)


class Mixture(NamedTuple):
    weights: Array  # types by classes
    chances: Array  # types by classes by outgroups by codes; 1 for a missing letter
    sharing: Array  # for each outgroup, the chance that it draws from the ingroup
    furthest: int  # the outgroup whose sharing is not fitted
    bend: Array  # of the prior
    rarest: float  # the largest log ratio

    def prior_log_odds(self, patterns: Patterns) -> Array:
        """The log odds that each pattern's minor allele is derived, by its frequency alone."""
        bends = _bends(patterns.log_ratio, self.rarest)
        return patterns.log_ratio + np.einsum("b,bp->p", self.bend, bends)

    def _terms(self, patterns: Patterns) -> tuple[Array, Array]:
        """The chance of each letter by descent, and by either way.

        Both are the two ancestors by patterns by outgroups by classes.
        """
        states, outgroups = patterns.states, np.arange(patterns.states.shape[1])
        chances = self.chances.transpose(0, 2, 3, 1) * (1 - self.sharing)[:, None, None]
        inherited = chances[patterns.is_transition[:, None], outgroups, _CODES[:, states]]
        major = expit(patterns.log_ratio)[:, None]
        drawn = np.choose(states, [major, 1 - major, 0, 1]) * self.sharing
        return inherited, inherited + drawn[..., None]

    def _by_class(self, patterns: Patterns, either: Array) -> Array:
        return either.prod(axis=2) * self.weights[patterns.is_transition]

    def log_likelihood_ratios(self, patterns: Patterns) -> Array:
        """What each pattern's letters add to the log odds that its minor allele is derived."""
        ratios, size = [], _VALUES_AT_ONCE // self.chances[0, ..., 0].size
        for start in range(0, len(patterns.num_pairs), size):
            some = patterns.take(slice(start, start + size))
            if_major, if_minor = self._by_class(some, self._terms(some)[1]).sum(axis=2)
            ratios.append(np.log(if_major / if_minor))
        return np.concatenate(ratios)

    def improved(self, patterns: Patterns, start: "Mixture") -> "tuple[Mixture, float]":
        """One round of EM, and the log likelihood before it. `start` has the made-up sites."""
        (inherited, either), prior = self._terms(patterns), expit(self.prior_log_odds(patterns))
        joint = self._by_class(patterns, either) * np.array([prior, 1 - prior])[..., None]
        total = joint.sum(axis=(0, 2))
        sites = joint * (patterns.num_pairs / total)[:, None]
        by_descent = sites[:, :, None] * inherited / either

        weights = _PRIOR_SITES * start.weights
        counts = weights[..., None, None] * start.chances
        codes = _CODES[:, patterns.states]
        for kind in range(2):
            is_own = patterns.is_transition == kind
            weights[kind] += sites[:, is_own].sum(axis=(0, 1))
            for code in range(MISSING):
                has_it = (codes == code) & is_own[:, None]
                counts[kind, ..., code] += np.einsum("hpk,hpkc->ck", has_it, by_descent)
        # A mutation on the furthest one's own branch looks like a near one's shared polymorphism.
        if has_thirds := OTHER in patterns.states:
            own = counts[:, 0, self.furthest]
            totals = own[:, :MISSING].sum(axis=1)
            own[:, _DERIVED] = _misled(own[:, _DERIVED], own[:, OTHER], totals) * totals
        chances = counts / counts[..., :MISSING].sum(axis=3, keepdims=True)
        chances[..., MISSING] = 1
        if len(self.sharing) == 1:  # Its classes are its codes, so their weights say it all.
            chances = start.chances

        called = patterns.num_pairs[:, None] * (patterns.states != MISSING)
        drawn = (called - by_descent.sum(axis=(0, 3))) * (patterns.states != MISSING)
        sharing = drawn.sum(axis=0).clip(0) / (called.sum(axis=0) + _SHARING_RIDGE)
        sharing[self.furthest] = start.sharing[self.furthest]

        derived = sites[0].sum(axis=1) / patterns.num_pairs
        # Without third alleles, only the prior's shape tells how often all the outgroups mislead.
        weights = _tied(weights) if has_thirds else weights / weights.sum(axis=1, keepdims=True)
        bends, moved = _bends(patterns.log_ratio, self.rarest), self.bend - start.bend
        step = newton_step(bends, patterns.num_pairs, prior, derived, moved, _BEND_RIDGE)
        bend = _limited(self.bend + step, bends)
        fitted = self._replace(weights=weights, chances=chances, sharing=sharing, bend=bend)
        return fitted, float(np.sum(patterns.num_pairs * np.log(total)))


def _misled(seen: Array, thirds: Array, totals: Array) -> Array:
    """For each type, the share of sites that mislead, given those that seem to.

    That the outgroups mislead looks just like a common derived allele, so the sites say little
    of it. But a mutation to a third allele is plain to see, and is about as likely. Those at
    transitions are transversions, of two kinds, and those at transversions are one of each type.
    Third alleles are often filtered out, and CpGs mutate more, so a clear excess overrules them.
    A transition is never the rarer change. Where it seems so, as it does from the made-up sites
    if the cohort's transitions were left out, both types give one rate.
    """
    at_transversions, at_transitions = thirds / totals
    if at_transitions > at_transversions:
        at_transversions = at_transitions = thirds.sum() / totals.sum()
    transversion = at_transitions / 2
    expected = np.array([transversion, max(at_transversions - transversion, transversion)])
    misled = (seen + _TIE) / (totals + _TIE / expected)
    return np.maximum(misled, (seen - _SURE_EXCESS * np.sqrt(seen)) / totals)


def _tied(counts: Array) -> Array:
    """The classes' weights, given their sites."""
    totals = counts.sum(axis=1)
    misled = _misled(counts[:, _ALL_MISLED], counts[:, _ALL_OTHER], totals)
    weights = counts * ((1 - misled) / (totals - counts[:, _ALL_MISLED]))[:, None]
    weights[:, _ALL_MISLED] = misled
    return weights


def _start(patterns: Patterns, remoteness: Array) -> Mixture:
    """The first class has no shared mutation. In the others, the furthest outgroups share one."""
    count = patterns.states.shape[1]
    called = np.einsum("p,pk->k", patterns.num_pairs, patterns.states != MISSING)
    differing = np.einsum("p,pk->k", patterns.num_pairs, np.isin(patterns.states, (MINOR, OTHER)))
    nearness = np.argsort(differing / (called + 1), kind="stable").argsort()
    cuts = np.unique(np.geomspace(1, max(count - 1, 1), _MOST_SHARED_BRANCHES).round()) - 1
    codes = [np.full(count, MAJOR)]
    codes += [np.where(nearness >= cut, code, MAJOR) for cut in cuts for code in (_DERIVED, OTHER)]
    blur = 0.03 if count > 1 else 1e-6
    chances = np.where(np.array(codes)[..., None] == np.arange(4), 1 - 2 * blur, blur)
    chances[..., MISSING] = 1
    weights = np.full(len(codes), _PRIOR_MISLED / len(cuts))
    # The sites say little of this class. With third alleles, its caution comes from the tie.
    weights[_ALL_MISLED] = _PRIOR_MISLED / _TIE if OTHER in patterns.states else _UNTIED_MISLED
    weights[0] = 1 - weights[1:].sum()
    # Only a further outgroup can tell a shared polymorphism from a common derived allele. So the
    # furthest gets the chance that two lineages of the ingroup have not met by its split.
    sharing, furthest = np.full(count, 0.02), int(remoteness.argmax())
    sharing[furthest] = np.exp(1 - remoteness[furthest])
    rarest = float(patterns.log_ratio.max(initial=1))
    return Mixture(
        np.array([weights] * 2), np.array([chances] * 2), sharing, furthest, np.zeros(3), rarest
    )


def _folded_bend(pairs: Pairs, rarest: float) -> Array:
    """The bend that the folded spectrum calls for, which needs no outgroup.

    Growth adds rare derived alleles, and leaves the common ones nearly in proportion. So the odds
    that a rare allele is derived rise as much as rare alleles are in excess. A logistic regression
    finds that excess, by telling the pairs from as many of a population of constant size.
    """
    pairs = pairs.take(slice(None, None, len(pairs.site) // _MOST_FITTED + 1))
    calls = np.sort(pairs.num_major + pairs.num_minor)
    # There k copies have a chance in proportion to 1 / k. The golden ratio spreads the draws out.
    quantile, least = np.arange(len(calls)) * (5**0.5 - 1) / 2 % 1, np.exp(-np.euler_gamma)
    copies = np.ceil(least * ((calls - 0.5) / least) ** quantile - 0.5).clip(1, calls - 1)
    ratios = np.abs(np.log(np.append(pairs.num_major / pairs.num_minor, calls / copies - 1)))
    bends, ones = _bends(ratios, rarest), np.ones(len(ratios))
    is_real = np.repeat([1, 0], len(calls))
    excess = _logistic(np.vstack([bends, ones]), 0 * ones, ones, lambda _: is_real)
    return _limited(excess[:-1], bends)


def fit_mixture(pairs: Pairs, remoteness: Array) -> Mixture:
    """`remoteness` has each outgroup's divergence, as a multiple of the ingroup's diversity."""
    patterns, _ = Patterns.of(pairs)
    start = _start(patterns, remoteness)
    mixture = start = start._replace(bend=_folded_bend(pairs, start.rarest))
    while len(patterns.num_pairs) * start.chances[0, ..., 0].size > _VALUES_AT_ONCE:
        pairs = pairs.take(slice(None, None, 2))
        patterns, _ = Patterns.of(pairs)
    before = -np.inf
    for _ in range(_MOST_ROUNDS):
        mixture, likelihood = mixture.improved(patterns, start)
        if abs(likelihood - before) < _TOLERANCE:
            break
        before = likelihood
    return mixture


#: The prior is fitted to at most so many sites of each kind, common and rare.
_MOST_FITTED = 100_000
#: The weight of the belief that a term adds nothing to the mixture's own prior.
_RIDGE, _ROUNDS = 1.0, 30
#: No round moves the log odds of a pair by more than this.
_STRIDE = 3
_OF_RARITY = slice(2, 3)  # the feature that goes with 1 / k
_IS_WEAK = np.array([1, 0, 0, 1])  # of ACGT


class Evidence(NamedTuple):
    pairs: Pairs
    common: Array  # the pairs that have haplotype terms, in ascending order
    terms: Array


def _features(evidence: Evidence, rows: Array) -> Array:
    """The prior's terms, by the pairs in `rows`. Each changes its sign if the alleles swap.

    Three are of frequency. Two say whether the change would be from G or C to A or T, which is the
    likelier way in most species. Those of the haplotypes are noisy for rare alleles, so they come
    both as they are and weighed by frequency.
    """
    pairs, terms = evidence.pairs.take(rows), np.zeros((NUM_TERMS, len(rows)))
    if len(evidence.common):
        index = evidence.common.searchsorted(rows).clip(max=len(evidence.common) - 1)
        terms += evidence.terms[index].T * (evidence.common[index] == rows)
    frequency, weakening = pairs.frequency, _IS_WEAK[pairs.minor] - _IS_WEAK[pairs.major]
    of_frequency = (
        np.log(pairs.num_major / pairs.num_minor),
        1 - 2 * frequency,
        1 / pairs.num_minor - 1 / pairs.num_major,
    )
    of_bases = weakening * pairs.is_transition, weakening * ~pairs.is_transition
    return np.vstack([*of_frequency, *of_bases, terms, terms * 4 * frequency * (1 - frequency)])


def _logistic(
    features: Array, start: Array, weights: Array, observed: Callable[[Array], Array]
) -> Array:
    """What the features add to the log odds in `start`. `observed` gets those odds, as in EM."""
    coefficients = np.zeros(len(features))
    for _ in range(_ROUNDS):
        odds = start + np.einsum("f,fp->p", coefficients, features)
        step = newton_step(features, weights, expit(odds), observed(odds), coefficients, _RIDGE)
        # From odds that are far off, a whole step would overshoot.
        coefficients += step / max(1, np.abs(np.einsum("f,fp->p", step, features)).max() / _STRIDE)
        if np.abs(step).max() < 1e-3:
            break
    return coefficients


def _fit_prior(features: Array, start: Array, ratios: Array, weights: Array) -> Array:
    """The outgroups' `ratios` stay as they are. Fitted together, the prior would talk them down.

    At the rarest alleles, the outgroups mislead more often than the major allele is derived, so the
    fit says which of them are ancestral but overstates how many. That number is the mixture's.
    """
    prior = _logistic(features, start, weights, lambda odds: expit(odds + ratios))
    fitted, mean = start + np.einsum("f,fp->p", prior, features), expit(start)
    prior[_OF_RARITY] += _logistic(features[_OF_RARITY], fitted, weights, lambda _: mean)
    return prior


def log_odds(evidence: Evidence, remoteness: Array) -> Array:
    """For each pair, the log odds that its minor allele is the derived one."""
    pairs = evidence.pairs
    is_biallelic = pairs.is_first & np.append(pairs.is_first[1:], True)
    is_fitted = is_biallelic & (pairs.states != MISSING).any(axis=1)
    mixture = fit_mixture(pairs.take(is_fitted), remoteness)
    patterns, index = Patterns.of(pairs)
    ratios = mixture.log_likelihood_ratios(patterns)[index]
    odds = mixture.prior_log_odds(patterns)[index]

    # Rare variants are most of a large cohort's, and say little of the haplotypes' terms.
    is_common = np.zeros(len(ratios), bool)
    is_common[evidence.common] = True
    kinds = [np.flatnonzero(is_fitted & flags) for flags in (is_common, ~is_common)]
    steps = [len(rows) // _MOST_FITTED + 1 for rows in kinds]
    fitted = [rows[::step] for rows, step in zip(kinds, steps, strict=True)]
    rows, weights = np.concatenate(fitted), np.repeat(steps, list(map(len, fitted)))
    prior = _fit_prior(_features(evidence, rows), odds[rows], ratios[rows], weights)
    for start in range(0, len(ratios), _MOST_FITTED):
        rows = np.arange(start, min(start + _MOST_FITTED, len(ratios)))
        odds[rows] += np.einsum("f,fp->p", prior, _features(evidence, rows))
    return odds + ratios


def base_chances(pairs: Pairs, odds: Array) -> Array:
    """Sites by the four bases: the chance that each is ancestral, given each pair's log odds."""
    weights = np.zeros((pairs.site[-1] + 1, 4))
    weights[pairs.site, pairs.major], weights[pairs.site, pairs.minor] = 1, np.exp(-odds.clip(-50))
    return weights / weights.sum(axis=1, keepdims=True)
