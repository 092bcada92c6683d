import re
from pathlib import Path

import pytest

import wvr

DOCS = Path(__file__).resolve().parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"))


def test_the_forward_model_example():
    names = {}
    exec(*blocks("radiometer.md", "python"), names)
    assert names["table"].true_swd_m[0] == pytest.approx(0.2, abs=0.01)


def test_the_example_files(tmp_path):
    (tmp_path / "roof.toml").write_text(*blocks("formats-radiometer.md", "toml"))
    (table,) = blocks("formats-radiometer.md", "csv")
    pairs = ("20.7", "31.4"), ("20.6", "31.6")
    for text, pair in zip(blocks("formats-radiometer.md", "json"), pairs, strict=True):
        (tmp_path / "views.csv").write_text(table.replace("23.8", pair[0]).replace("31.4", pair[1]))
        (tmp_path / "own.json").write_text(text)
        instrument = wvr.Instrument(calibration="brightness")
        result = wvr.retrieve(tmp_path, instrument=instrument, coefficients=tmp_path / "own.json")
        assert result.table.station[0] == "ROOF"
        assert 0.2 < result.table.swd_m[0] < 0.35
