"""Fixtures that all tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from tomo.cli import main

# The tests run in several processes, which would otherwise each take every core.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    folder = Path(os.environ.get("GNSS_TOMO_DATA", DEFAULT_DATA))
    if not folder.is_dir():
        pytest.skip(f"no real data at {folder}; set GNSS_TOMO_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def score(data):
    """Runs the independent scorer that comes with the real data."""
    script = data.parent / "tools" / "score.py"
    if not script.is_file():
        pytest.skip(f"no scorer at {script}")

    def run(*arguments):
        done = subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def tomo_command(capsys):
    """Runs the command line in this process; gives its status, output and messages."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, output=printed.out, messages=printed.err)

    return run
