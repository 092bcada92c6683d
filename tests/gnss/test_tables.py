import numpy as np
import pandas as pd
import pytest

from gnss.errors import InputError
from gnss.tables import has_columns, read_table, write_table

COLUMNS = ["time", "station", "swd_m"]
NOON = np.datetime64("2024-02-14T12:00:00")


def read(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_text(text)
    return read_table(path, COLUMNS)


@pytest.mark.parametrize(
    "text",
    [
        "time,station,swd_m\n2024-02-14T12:00:00Z,NA,0.125\n",
        "time;station;swd_m\n14.02.2024 12:00;NA;0,125\n",
        "time\tstation\tswd_m\n2024-02-14 13:00:00+01:00\tNA\t0.125\n",
        "My campaign\n\n SWD (mm), Station ,TIME\n\n125, NA ,2/14/2024 12:00\n,,\n",
        "time,station,swd_m,note,\n14 Feb 2024 12:00 UTC,NA,0.125,fine,\n",
    ],
)
def test_ordinary_spellings_read_alike(tmp_path, text):
    table = read(tmp_path, text)
    assert table[COLUMNS].to_numpy().tolist() == [[NOON, "NA", 0.125]]
    assert has_columns(tmp_path / "table.csv", COLUMNS)
    assert not has_columns(tmp_path / "table.csv", ["ztd_m"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("01/02/2024 12:00,A,0.1", "line 3: .* day/month or month/day"),
        ("noon,A,0.1", "line 3: the time 'noon' cannot be read"),
        ("12:00,A,0.1", "line 3: the time '12:00' cannot be read"),
        ("2024-02-14,A,wet", "line 3: swd_m is 'wet'"),
        ("2024-02-14,A,0,1", "line 3: a row has more cells"),
        ("2024-02-14,A,0,1,2,3", "line 3: a row has more cells"),
    ],
)
def test_faults_are_placed(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"time,station,swd_m\n2024-02-14,A,0.1\n{row}\n")


def test_missing_column_and_missing_rows(tmp_path):
    with pytest.raises(InputError, match="lacks swd_m"):
        read(tmp_path, "time,station\n2024-02-14,A\n")
    with pytest.raises(InputError, match="no rows"):
        read(tmp_path, "time,station,swd_m\n")


def test_names_come_back_and_are_no_formulas(tmp_path):
    names = ["0012", "=1+1", "'=1", "a,b", "<script>"]
    time = NOON + np.timedelta64(250, "ms")
    path = tmp_path / "table.csv"
    write_table(pd.DataFrame({"time": time, "station": names, "swd_m": -0.5}), path)
    assert "2024-02-14T12:00:00.250Z,'=1+1,-0.5" in path.read_text()
    table = read_table(path, COLUMNS)
    assert table.station.tolist() == names
    assert (table.time == time).all()
