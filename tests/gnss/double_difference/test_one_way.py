"""The conversion of double differences to one-way residuals."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import gnss
from gnss.double_difference import one_way
from gnss.double_difference.one_way import DOUBLE_DIFFERENCE, ONE_WAY
from gnss.double_difference.residual_table import read_double_differences

NOON = pd.Timestamp("2024-06-12T12:00")
HEADER = "time,station,reference_station,satellite,reference_satellite,residual_m\n"
ROW = "2024-06-12T12:00:00Z,AAAA,BBBB,G01,G02,0.004\n"


def random_rays(random, stations, satellites, epochs, visible):
    every = itertools.product(
        NOON + pd.to_timedelta(30 * np.arange(epochs), "s"),
        [f"S{number}" for number in range(stations)],
        [f"G{number:02}" for number in range(1, satellites + 1)],
    )
    rays = pd.DataFrame(every, columns=ONE_WAY)
    rays = rays[random.random(len(rays)) < visible]
    return rays.assign(
        residual_m=random.normal(0, 0.01, len(rays)), weight=random.uniform(0.01, 1, len(rays))
    )


def differenced(rays, random, loops=False):
    """On a random tree of baselines or on all of them, each with a random reference satellite."""
    rows = []
    for time, epoch in rays.groupby("time"):
        seen = {
            name: dict(own[["satellite", "residual_m"]].to_numpy())
            for name, own in epoch.groupby("station")
        }
        names = random.permutation(list(seen)).tolist()
        tree = [(name, random.choice(names[:at])) for at, name in enumerate(names) if at]
        for one, other in itertools.combinations(names, 2) if loops else tree:
            single = {s: seen[one][s] - seen[other][s] for s in seen[one] if s in seen[other]}
            if single:
                reference = random.choice(list(single))
                rows += [
                    (time, one, satellite, other, reference, value - single[reference])
                    for satellite, value in single.items()
                    if satellite != reference
                ]
    return pd.DataFrame(rows, columns=DOUBLE_DIFFERENCE)


@given(
    seed=st.integers(0, 2**32),
    stations=st.integers(2, 6),
    satellites=st.integers(2, 8),
    visible=st.floats(0.4, 1),
    loops=st.booleans(),
)
def test_differencing_the_output_gives_back_the_input(seed, stations, satellites, visible, loops):
    random = np.random.default_rng(seed)
    rays = random_rays(random, stations, satellites, 2, visible)
    table = differenced(rays, random, loops).sample(frac=1, random_state=0)
    assume(len(table))
    found = gnss.one_way_residuals(table, rays)

    value = found.set_index(ONE_WAY)["residual_m"].to_dict()
    again = [
        value[t, a, k] - value[t, b, k] - value[t, a, r] + value[t, b, r]
        for t, a, k, b, r, _ in table.to_numpy()
    ]
    assert again == pytest.approx(table["residual_m"].tolist(), abs=1e-12)
    both = found.merge(rays[[*ONE_WAY, "weight"]])
    for kind in ("station", "satellite"):
        sums = (both["weight"] * both["residual_m"]).groupby([both["time"], both[kind]]).sum()
        assert sums.abs().max() < 1e-12


def test_it_is_albers_two_steps_whatever_the_references(monkeypatch):
    monkeypatch.setattr(one_way, "_ROWS_A_BLOCK", 25)
    random = np.random.default_rng(0)
    rays = random_rays(random, 4, 7, 5, 1)
    by_station, by_satellite = random.uniform(0.5, 1, 4), random.uniform(0.1, 1, 7)
    rays["weight"] = np.tile(np.outer(by_station, by_satellite).ravel(), 5)
    expected = rays["residual_m"].to_numpy(copy=True).reshape(5, 4, 7)
    expected -= np.average(expected, axis=2, weights=by_satellite, keepdims=True)
    expected -= np.average(expected, axis=1, weights=by_station, keepdims=True)
    for loops in (False, False, True):
        found = gnss.one_way_residuals(differenced(rays, random, loops), rays)
        assert found["residual_m"].to_numpy() == pytest.approx(expected.ravel(), abs=1e-12)


def test_rows_that_contradict_are_fitted_and_counted(caplog):
    table = pd.DataFrame(
        [(NOON, "A", "G01", "B", "G02", v) for v in (0.004, 0.012)], columns=DOUBLE_DIFFERENCE
    )
    found = gnss.one_way_residuals(table)
    assert found["residual_m"].tolist() == pytest.approx([0.002, -0.002, -0.002, 0.002], abs=1e-7)
    assert "2 double differences contradict" in caplog.text


def test_unusable_tables_are_refused():
    table = pd.DataFrame([(NOON, "A", "G01", "B", "G02", 0.004)], columns=DOUBLE_DIFFERENCE)
    for arguments, cause in (
        ([table.drop(columns="reference_station")], "lack reference_station"),
        ([table[:0]], "no double differences"),
        ([table.assign(reference_station="A")], "row 0 is no double difference"),
        ([table.assign(residual_m=np.nan)], "row 0 is no double difference"),
        ([table, table[ONE_WAY]], "lack weight"),
        ([table, table[ONE_WAY].assign(weight=1.0)], "A, G02 has no weight"),
    ):
        with pytest.raises(gnss.InputError, match=cause):
            gnss.one_way_residuals(*arguments)


def test_a_spreadsheets_table_reads_like_a_clean_one(tmp_path, caplog):
    (tmp_path / "clean.csv").write_text(HEADER + ROW)
    (folder := tmp_path / "my files").mkdir()
    (folder / "notes.txt").write_text("unrelated")
    (folder / "résidus").write_text(
        "Residual_mm;Time;Station;Reference station;Satellite;Reference satellite\r\n"
        "4,0;12.06.2024 12:00;AAAA;BBBB;1;PRN 02\r\n;12.06.2024 12:00;AAAA;BBBB;3;2\r\n",
        encoding="utf-16",
    )
    clean, other = map(read_double_differences, (tmp_path / "clean.csv", folder))
    pd.testing.assert_frame_equal(other, clean, check_like=True)
    assert "1 rows have no residual" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("G02", "G1", "line 2: a row does not name"),
        ("G02", "moon", "line 2: a row does not name"),
        ("BBBB", "", "line 2: a row does not name"),
        ("0.004", "4", "seem to be millimetres"),
        ("0.004", "", "no row has a residual"),
        ("reference_station", "base", "lacks reference_station"),
    ],
)
def test_a_bad_file_gets_its_cause(tmp_path, old, new, cause):
    (path := tmp_path / "bad.csv").write_text((HEADER + ROW).replace(old, new))
    with pytest.raises(gnss.InputError, match=cause):
        read_double_differences(path)


@given(end=st.integers(0, 170), place=st.integers(0, 160), junk=st.binary(max_size=4))
def test_a_damaged_file_gives_a_result_or_our_error(tmp_path_factory, end, place, junk):
    content = (HEADER + ROW + ROW.replace("G01", "E11")).encode()
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes((content[:place] + junk + content[place + len(junk) :])[: 170 - end // 2])
    try:
        found = gnss.one_way_residuals(read_double_differences(path))
    except gnss.InputError as error:
        assert "damaged.csv" in str(error)
    else:
        assert np.isfinite(found["residual_m"]).all()
