"""Fixing integers, and choosing baselines."""

import numpy as np
import pytest

from gnss.double_difference import tree
from gnss.double_difference.ambiguities import WideLanes, fix_ambiguities
from gnss.observations.signals import ionosphere_free

GPS, GALILEO, COUNT = (1575.42e6, 1227.6e6), (1575.42e6, 1176.45e6), 60


def fix(frequencies, phase_sigma_m, wide_sigma, offset_m=0.0, wide_bias=0.0):
    """The fixes of noisy ambiguities with receiver biases, and their error in metres."""
    random = np.random.default_rng(1)
    frequency_hz = np.tile(frequencies, (COUNT, 1))
    cycles = random.integers(-(10**6), 10**6, (COUNT, 2)) + np.array([0.31, -0.17])
    true_m = ionosphere_free(cycles * 299792458 / frequency_hz, frequency_hz)
    noisy_m = true_m + random.normal(0, phase_sigma_m, COUNT) + offset_m
    wide = cycles @ [1, -1] + random.normal(0, np.hypot(wide_sigma, wide_bias), COUNT)
    fixes = fix_ambiguities(
        noisy_m,
        np.eye(COUNT) * phase_sigma_m**2 + 100,
        WideLanes(wide, np.full(COUNT, wide_sigma**2)),
        np.zeros(COUNT, dtype=int),
        frequency_hz,
    )
    error_m = fixes.ambiguity_m - true_m
    return fixes.group, error_m - error_m[fixes.group]


@pytest.mark.parametrize("frequencies", [GPS, GALILEO])
def test_well_known_ambiguities_are_all_fixed_exactly(frequencies):
    group, error_m = fix(frequencies, 0.004, 0.05)
    assert len(set(group)) == 1
    assert np.abs(error_m).max() < 1e-6


def test_the_phase_settles_wide_lanes_that_code_biases_leave_open():
    group, error_m = fix(GPS, 0.002, 0.03, wide_bias=0.25)
    assert len(set(group)) < 0.2 * COUNT
    assert np.abs(error_m).max() < 1e-6


def test_poorly_known_ambiguities_stay_float():
    assert len(set(fix(GPS, 0.03, 0.05)[0])) == COUNT


@pytest.mark.parametrize("wide_bias", [0, 0.25])
def test_values_unrelated_to_integers_stay_float_whatever_their_sigmas(wide_bias):
    offset_m = np.random.default_rng(2).uniform(0, 1, COUNT)
    assert len(set(fix(GPS, 0.002, 0.05, offset_m, wide_bias)[0])) == COUNT


def test_an_arc_off_by_half_a_cycle_stays_float():
    group, error_m = fix(GPS, 0.002, 0.03, offset_m=0.053 * (np.arange(COUNT) == 7))
    assert len(set(group)) == 2
    assert np.count_nonzero(group == group[7]) == 1
    assert np.abs(error_m).max() < 1e-6


def line_of_stations(count):
    return np.outer(np.arange(count), [10e3, 0, 0]), np.full((count, count), 1000)


def test_baselines_join_neighbours_but_avoid_a_station_with_little_data():
    position_m, shared = line_of_stations(4)
    assert tree.choose_baselines(position_m, shared) == [[(0, 1), (1, 2), (2, 3)]]
    shared[1], shared[:, 1] = 500, 500
    assert tree.choose_baselines(position_m, shared) == [[(0, 1), (0, 2), (2, 3)]]


def test_a_large_network_is_cut_into_parts_with_no_station_left_over():
    trees = tree.choose_baselines(*line_of_stations(130))
    sizes = [len(np.unique(own)) for own in trees]
    assert sum(sizes) == 130
    assert max(sizes) <= tree.MOST_STATIONS + 1
    assert [len(own) for own in trees] == [size - 1 for size in sizes]
