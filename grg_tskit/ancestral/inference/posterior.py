"""From the evidence of all the contigs to each site's ancestral allele and its probability."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .evidence import MISSING, Pairs
from .haplotypes import NUM_TERMS
from .mixture import Patterns, expit, fit_mixture, newton_step

#: The prior is fitted to at most so many sites of each kind, common and rare.
_MOST_FITTED = 100_000
#: The weight of the belief that a term adds nothing to the mixture's own prior.
_RIDGE, _ROUNDS = 1.0, 30
_MUCH_SHARING = 0.1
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


def _fit_prior(features: Array, start: Array, ratios: Array, weights: Array) -> Array:
    """What the features add to the log odds in `start`: a logistic regression, by EM.

    The outgroups' `ratios` stay as they are. Fitted together, the prior would talk them down.
    """
    coefficients = np.zeros(len(features))
    for _ in range(_ROUNDS):
        odds = start + np.einsum("f,fp->p", coefficients, features)
        prior, posterior = expit(odds), expit(odds + ratios)
        step = newton_step(features, weights, prior, posterior, coefficients, _RIDGE)
        coefficients += step
        if np.abs(step).max() < 1e-3:
            break
    return coefficients


def log_odds(evidence: Evidence, remoteness: Array) -> Array:
    """For each pair, the log odds that its minor allele is the derived one."""
    pairs = evidence.pairs
    is_biallelic = pairs.is_first & np.append(pairs.is_first[1:], True)
    is_fitted = is_biallelic & (pairs.states != MISSING).any(axis=1)
    mixture = fit_mixture(pairs.take(is_fitted), remoteness)
    patterns, index = Patterns.of(pairs)
    ratios = mixture.log_likelihood_ratios(patterns)[index]
    odds = mixture.prior_log_odds(patterns)[index]

    if mixture.sharing[mixture.furthest] > _MUCH_SHARING:
        # The outgroups are then haplotypes of the ingroup's trees, so the terms only echo them.
        evidence = evidence._replace(terms=0 * evidence.terms)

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
