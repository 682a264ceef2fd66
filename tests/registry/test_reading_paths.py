"""A large file is read as a small one is, and nothing of it is left behind."""

import os
import signal
import subprocess
import sys
import tempfile

import pandas as pd
import pytest
from terminal import press_ctrl_c, started

from microsim import InputError
from microsim.registry.reading import database
from microsim.registry.reading.scratch import private_folder
from microsim.registry.schema import Source
from microsim.tables import large

COLUMNS = ["id", "code", "cost"]
ODD_LINES = {
    "padding before a quote": 'p1, "A,1",5',
    "a tab after an identifier": "p1\t,A1,5",
    "a quote inside a cell": 'p1,5" nail,5',
    "doubled quotes": 'p1,"a ""b""",5',
    "a line break in a cell": 'p1,"A\n1",5',
    "a repeated header": "id,code,cost",
    "a quoted header": '"id","code","cost"',
    "blank lines": "\n\n,,\n",
    "a comment": "# second batch",
    "a short row": "p1,A1",
    "separators at the end": "p1,A1,5,,",
    "an escaped formula": "p1,'-A1,5",
    "a wide space": "p1\u3000,A1,5",
    "too many cells": "p1,A1,5,6",
    "an open quote": 'p1,"A1,5',
}


@pytest.fixture(scope="module")
def scratch():
    with database.scratch_database() as opened:
        yield opened


def loaded(scratch, file):
    try:
        head = scratch.load(file, Source(file=[str(file)]), COLUMNS, [])
    except InputError as error:
        return str(error)
    return scratch.query("FROM raw ORDER BY line").to_numpy().tolist(), head.warnings


@pytest.fixture
def both(scratch, write, monkeypatch):
    def read(text):
        file = write("records.csv", text.encode())
        small = loaded(scratch, file)
        monkeypatch.setattr(database, "SMALL_FILE_BYTES", 0)
        monkeypatch.setattr(large, "CHUNK_BYTES", 701)
        return small, loaded(scratch, file)

    return read


def rows(start, stop):
    return "".join(f'p{n},"B{n % 7}", {n}\n' for n in range(start, stop))


@pytest.mark.parametrize("odd", ODD_LINES)
def test_an_odd_line_in_the_middle_is_read_alike(both, odd):
    small, scanned = both(f"id,code,cost\n{rows(0, 300)}{ODD_LINES[odd]}\n{rows(300, 700)}")
    assert scanned == small
    assert isinstance(small, str) == (odd in ("too many cells", "an open quote"))


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("footer", ["Total,all,999\n", "\n(700 rows affected)\n"])
def test_titles_and_footers_are_left_out_alike(both, separator, footer):
    text = f"Extract\n\nid,code,cost\n{rows(0, 700)}{footer}".replace(",", separator)
    small, scanned = both(text)
    assert scanned == small
    assert (len(small[0]), small[0][-1][0], len(small[1])) == (700, 703, 1)


def test_regular_rows_are_not_parsed_twice(write, tmp_path, monkeypatch):
    monkeypatch.setattr(large, "CHUNK_BYTES", 701)
    copies = tmp_path / "plain.csv", tmp_path / "parsed.csv"
    large.copy_rows(write("r.csv", f"id,code,cost\n{rows(0, 5000)}"), *copies, COLUMNS, None, None)
    assert copies[1].read_text().count("\n") < 400


def test_a_folders_name_does_not_overwrite_a_parquet_column(scratch, tmp_path):
    (file := tmp_path / "code=2" / "records.parquet").parent.mkdir()
    pd.DataFrame({"id": ["p1"], "code": ["A1"], "cost": [5]}).to_parquet(file)
    assert loaded(scratch, file)[0][0][2:] == ["p1", "A1", "5"]


def test_a_large_stata_file_is_not_taken_for_text(scratch, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "SMALL_FILE_BYTES", 0)
    pd.DataFrame({"id": ["p1"], "code": ["A1"], "cost": [5]}).to_stata(file := tmp_path / "r.dta")
    assert loaded(scratch, file)[0][0][2:] == ["p1", "A1", "5"]


STOPS = {"Ctrl-C": press_ctrl_c, "kill": subprocess.Popen.kill}
if hasattr(signal, "SIGHUP"):
    STOPS["a closed terminal"] = lambda command: command.send_signal(signal.SIGHUP)


@pytest.mark.parametrize("stop", STOPS)
def test_patients_data_do_not_outlast_a_stopped_command(tmp_path, monkeypatch, stop):
    code = (
        "import signal, time, microsim.cli as cli\n"
        "from microsim.registry.reading.scratch import private_folder\n"
        "def work(*_, **__):\n"
        "    with private_folder() as folder:\n"
        "        print(folder, flush=True); time.sleep(60)\n"
        "if hasattr(signal, 'SIGHUP'): signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        "cli.app = work; cli.main([])"
    )
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("microsim.registry.reading.scratch._SETTLING", -1)
    with started([sys.executable, "-c", code], TMPDIR=tmp_path) as command:
        folder = command.stdout.readline().strip()
        with private_folder():
            in_use_is_kept = os.path.isdir(folder)
        STOPS[stop](command)
        command.communicate(timeout=30)
    assert in_use_is_kept
    assert os.path.isdir(folder) == (stop == "kill")
    with private_folder():
        assert not os.path.isdir(folder)
