"""Integer ambiguities of one baseline: wide lanes from the code, then narrow lanes one by one.

The ambiguity of an arc of single differences holds a bias of the two receivers. Only its
difference from another arc's, a double difference, is whole. Fixing one joins two arcs in a group.
"""

from typing import NamedTuple

import numpy as np

from gnss.arrays import Array
from gnss.geodesy import SPEED_OF_LIGHT_M_S
from gnss.observations.rows import SIGMA_PER_MEDIAN, group_median

FIXED_SYSTEMS = "GE"
# The odds of the second nearest integer against the nearest, which a fix must stay below.
_WRONG_ODDS = 1e-3
_WIDE_LANE_TOLERANCE_CYCLES = 0.35
_NARROW_LANE_TOLERANCE_CYCLES = 0.25
# Errors that averaging does not lessen, and that a formal sigma lacks.
_LEAST_SIGMA_CYCLES = 0.05
_USUAL_WIDE_LANE_NOISE_CYCLES = 0.3
_CODE_CORRELATION_S = 120.0
_LARGEST_SIGMA_CYCLES = 0.2
# Values that have nothing to do with integers pass the narrow lane's test every other time.
_LEAST_PASSING_SHARE = 0.7


class Fixes(NamedTuple):
    """By arc: its group, and its ionosphere-free ambiguity less a constant of that group."""

    group: Array
    ambiguity_m: Array


def fix_wide_lanes(cycles: Array, arc: Array, family: Array, interval_s: float) -> Array:
    """Each arc's whole wide-lane cycles, or NaN, from its Melbourne-Wübbena combination.

    The arcs of a ``family`` share their receivers' bias; one of −1 is not to be fixed.
    """
    count, centre = np.bincount(arc), group_median(cycles, arc)
    deviation = cycles - centre[arc]
    spread = SIGMA_PER_MEDIAN * group_median(np.abs(deviation), arc)
    mean = centre + np.bincount(arc, np.clip(deviation, -3 * spread[arc], 3 * spread[arc])) / count
    independent = np.maximum(count * min(interval_s / _CODE_CORRELATION_S, 1), 1)
    noise = (independent * spread**2 + _USUAL_WIDE_LANE_NOISE_CYCLES**2) / (independent + 1)
    variance = noise / independent
    whole = np.full(len(count), np.nan)
    for members in (family == index for index in range(family.max() + 1)):
        turns = np.exp(2j * np.pi * mean[members]) / (variance[members] + _LEAST_SIGMA_CYCLES**2)
        whole[members] = mean[members] - np.angle(turns.sum()) / (2 * np.pi)
    return np.where(_passes(whole, variance, _WIDE_LANE_TOLERANCE_CYCLES), np.round(whole), np.nan)


def fix_narrow_lanes(
    ambiguity_m: Array, covariance_m2: Array, wide_lane: Array, family: Array, frequency_hz: Array
) -> Fixes:
    """Fix the float ionosphere-free ambiguities whose wide lane is known."""
    group, fixed_m = np.arange(len(family)), np.zeros(len(family))
    for index in range(family.max() + 1):
        members = np.flatnonzero((family == index) & np.isfinite(wide_lane))
        if len(members) < 2:
            continue
        first, second = frequency_hz[members[0]]
        wavelength_m = SPEED_OF_LIGHT_M_S / (first + second)
        wide_m = wavelength_m * wide_lane[members] * second / (first - second)
        leader, whole = _bootstrap(
            (ambiguity_m[members] - wide_m) / wavelength_m,
            covariance_m2[np.ix_(members, members)] / wavelength_m**2,
        )
        group[members], fixed_m[members] = members[leader], wide_m + wavelength_m * whole
    return Fixes(group, fixed_m)


def _bootstrap(cycles: Array, covariance: Array) -> tuple[Array, Array]:
    """Each arc's leader, and its whole cycles above that one's.

    The best-known difference of two groups is tested, and all others are conditioned on its fix.
    A group that fails gets no second try, which it might pass by chance.
    """
    count = len(cycles)
    leader, whole = np.arange(count), np.zeros(count)
    open_groups, passed, failed = np.arange(count), 0, 0
    while len(open_groups) > 1:
        own = np.diag(covariance)
        variance = own[:, None] + own - 2 * covariance
        np.fill_diagonal(variance, np.inf)
        pair = np.unravel_index(variance.argmin(), variance.shape)
        if variance[pair] > _LARGEST_SIGMA_CYCLES**2:
            break
        small, large = sorted(pair, key=lambda at: np.count_nonzero(leader == open_groups[at]))
        difference = cycles[small] - cycles[large]
        if _passes(difference, variance[pair], _NARROW_LANE_TOLERANCE_CYCLES):
            link = covariance[small] - covariance[large]
            cycles = cycles - link * (difference - round(difference)) / variance[pair]
            covariance = covariance - np.outer(link, link / variance[pair])
            joining = leader == open_groups[small]
            leader[joining] = open_groups[large]
            whole[joining] += round(difference)
            passed += 1
        else:
            failed += 1
        rest = np.arange(len(open_groups)) != small
        open_groups, cycles, covariance = open_groups[rest], cycles[rest], covariance[rest][:, rest]
    if passed < _LEAST_PASSING_SHARE * (passed + failed):
        return np.arange(count), np.zeros(count)
    return leader, whole


def _passes(cycles: Array, variance: Array, tolerance: float) -> Array:
    distance = np.abs(cycles - np.round(cycles))
    log_odds = (2 * distance - 1) / (2 * (variance + _LEAST_SIGMA_CYCLES**2))
    return (distance <= tolerance) & (log_odds < np.log(_WRONG_ODDS))
