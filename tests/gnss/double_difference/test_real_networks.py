"""The network solution on real data, with default options."""

import re

import hatanaka
import numpy as np
import pandas as pd
import pytest

import gnss

VECTOR = ["east_m", "north_m", "up_m"]


def inputs(data, case):
    folder = data / "network" / case
    return folder, [folder / "products", data / "models"]


@pytest.fixture(scope="module")
def netherlands(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("netherlands")
    return gnss.solve_network(*inputs(data, "netherlands-2021"), out=out), out


def test_zenith_delays_agree_with_ppp(data, netherlands):
    ppp = gnss.solve_ppp(*inputs(data, "netherlands-2021"))
    both = netherlands[0].zenith.merge(ppp.zenith, on=["time", "station"])
    rms = ((both["ztd_m_x"] - both["ztd_m_y"]) ** 2).groupby(both["station"]).mean() ** 0.5
    assert len(rms) == 5
    assert rms.max() < 0.002
    assert netherlands[0].fixed_share > 0.9
    assert list(netherlands[0].slants) == list(ppp.slants)


def test_slants_come_every_30_s_though_the_clocks_do_not(netherlands):
    epochs = netherlands[0].slants.groupby("station")["time"].nunique()
    assert epochs.min() >= 2870


def test_the_slants_can_be_inverted(netherlands, tomo_command):
    out = netherlands[1]
    options = "--spacing-km", 60, "--step-minutes", 120
    done = tomo_command("invert", out / "slants.csv", *options, "--out", out / "field")
    assert done.status == 0, done.messages
    assert (out / "field" / "humidity.nc").is_file()


def test_a_short_baseline_is_fixed_and_its_delays_agree(data):
    result = gnss.solve_network(*inputs(data, "paris-2018"))
    delays = result.zenith.pivot(index="time", columns="station", values="ztd_m")
    assert result.fixed_share >= 0.85
    assert (delays["MLVL"] - delays["SMNE"]).std() < 0.003


def test_two_half_days_give_the_same_baseline(data, tmp_path):
    folder, products = inputs(data, "paris-2018")
    halves = [tmp_path / "morning", tmp_path / "evening"]
    for path in folder.glob("*.Z"):
        text = hatanaka.decompress(path).decode("latin-1")
        first, noon = (re.search(rf"^ 18 +6 25 {hour:2} ", text, re.M).start() for hour in (0, 12))
        for half, body in zip(halves, (text[first:noon], text[noon:]), strict=True):
            half.mkdir(exist_ok=True)
            (half / path.stem).write_text(text[:first] + body)
    vectors = pd.concat([gnss.solve_network(half, products).baselines for half in halves])
    east, north, up = np.diff(vectors[VECTOR], axis=0)[0]
    assert np.hypot(east, north) < 0.003
    assert abs(up) < 0.008
