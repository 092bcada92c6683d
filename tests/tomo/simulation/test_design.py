"""`tomo design`."""

import numpy as np
import pandas as pd
import pytest

import tomo
from tomo.simulation.checkerboard import recovery_by_layer
from tomo.simulation.network import read_network

HEADER = "station,latitude_deg,longitude_deg,height_m\n"


def test_a_network_across_the_date_line(tomo_command, tmp_path):
    rows = [
        f"Île {row}{column},{-17 + 0.1 * row},{(359.85 + 0.1 * column) % 360 - 180},{90 * column}\n"
        for row in range(3)
        for column in range(4)
    ]
    (tmp_path / "stations.csv").write_text(HEADER + "".join(rows), encoding="utf-8")
    done = tomo_command("design", tmp_path / "stations.csv", "--hours", 3, "--out", tmp_path)
    assert done.status == 0
    assert "simulated" in done.output
    errors = pd.read_csv(tmp_path / "simulated_errors.csv")
    assert errors["rms_ppm"].mean() < 0.9 * errors["prior_rms_ppm"].mean()
    board = pd.read_csv(tmp_path / "simulated_checkerboard.csv").query("height_m < 4000")
    # Rays from the ground tell columns apart, and layers hardly at all.
    recovered = board.groupby("pattern")["recovered"].mean()
    assert recovered["columns"] > 0.3 > recovered["layers"]
    assert (tmp_path / "simulated_design.png").read_bytes().startswith(b"\x89PNG")


def test_a_lone_station_is_a_network_too(tmp_path):
    station = {"station": ["A"], "latitude_deg": 70, "longitude_deg": 20, "height_m": 3000}
    design = tomo.design_network(pd.DataFrame(station), hours=0.5, systems="G", out=tmp_path)
    assert np.isfinite(design.score.layers).all(axis=None)
    assert design.score.layers["height_m"].min() >= 3000


def test_recovery_is_the_slope_and_the_correlation():
    true, unrelated = np.array([1.0, -1, 1, -1]), np.array([1.0, 1, -1, -1])
    points = {"true_ppm": true, "found_ppm": 0.3 * true + 0.4 * unrelated}
    (row,) = recovery_by_layer(pd.DataFrame(points).assign(pattern="a", height_m=0.0)).itertuples()
    assert (row.points, row.recovered, row.correlation) == pytest.approx((4, 0.3, 0.6))


def test_stations_without_a_place_or_with_two_are_named(tmp_path, caplog):
    (tmp_path / "a.csv").write_text(HEADER + "A,47,8,500\nB,47,9,\nA,46,8,500\n")
    assert read_network(tmp_path / "a.csv").to_dict("index") == {
        "A": {"latitude_deg": 47, "longitude_deg": 8, "height_m": 500}
    }
    assert "want of a place: B" in caplog.text
    assert "holds for A" in caplog.text


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("name,lat,lon\nA,47,8\n", (), "station, latitude_deg, longitude_deg, height_m"),
        (HEADER + "A,47,8,\n", (), "no station with coordinates"),
        (HEADER + "A,470,8,0\n", (), "line 2"),
        (HEADER + "A,47,8,0\nB,-30,100,0\n", (), "one region at a time"),
        (HEADER + "A,47,8,0\nB,47,9,0\n", ("--cell-km", 1), "too small"),
        (HEADER + "A,47,8,0\n", ("--hours", 0), "number of hours"),
    ],
)
def test_bad_input_gets_one_message(tomo_command, tmp_path, content, options, message):
    (tmp_path / "a.csv").write_text(content)
    done = tomo_command("design", tmp_path / "a.csv", "--out", tmp_path / "out", *options)
    assert done.status == 2
    assert message in done.messages
    assert not (tmp_path / "out").exists()
