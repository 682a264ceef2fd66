"""Files that another program has open, as Excel does. Only Windows stands in the way then."""

import sys
import time

import pytest
from terminal import WINDOWS

from microsim import InputError
from microsim.tables import OutputFolder, lock
from microsim.tables.text import read_bytes


def publish(folder, text):
    with OutputFolder(folder, "run", subject="one model") as staging:
        for name in ("costs.csv", "summary.csv"):
            (staging / name).write_text(text)


def tables(folder):
    return {file.name: file.read_text() for file in folder.glob("*.csv")}


@pytest.fixture
def folder(tmp_path):
    publish(folder := tmp_path / "mes résultats", "old")
    return folder


def test_results_are_all_new_or_all_old_and_the_open_file_is_named(folder, monkeypatch):
    monkeypatch.setattr(lock, "_MOMENT", 0)
    with (folder / "summary.csv").open():
        if WINDOWS:
            with pytest.raises(InputError, match=r"summary.csv: .* Close this file in Excel"):
                publish(folder, "new")
        else:
            publish(folder, "new")
    assert list(tables(folder).values()) == ["old" if WINDOWS else "new"] * 2


def test_a_file_that_is_held_for_a_moment_is_waited_for_in_silence(folder, monkeypatch, capsys):
    with (folder / "summary.csv").open() as scanner:
        monkeypatch.setattr(time, "sleep", lambda _: scanner.close())
        publish(folder, "new")
    assert list(tables(folder).values()) == ["new"] * 2
    assert capsys.readouterr().err == ""


def test_a_user_at_a_terminal_is_asked_to_close_it_and_keeps_their_edit(
    folder, monkeypatch, capsys
):
    def save_and_close(_):
        excel.write(" and mine")
        excel.close()

    monkeypatch.setattr(lock, "_MOMENT", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(time, "sleep", save_and_close)
    with (folder / "summary.csv").open("a") as excel:
        if not WINDOWS:
            monkeypatch.setattr(
                lock, "_is_open_elsewhere", lambda f: f.stem == "summary" and not excel.closed
            )
        publish(folder, "new")
    assert "summary.csv is open in another program" in capsys.readouterr().err
    assert tables(folder) == {
        "costs.csv": "new",
        "summary.csv": "new",
        "summary.kept-1.csv": "old and mine",
    }


def test_an_input_is_read_while_it_is_open_for_editing(folder):
    with (folder / "costs.csv").open("r+"):
        assert read_bytes(folder / "costs.csv", 100) == b"old"


def test_an_input_that_cannot_be_shared_is_named_with_its_remedy(folder, monkeypatch, request):
    def refuse(_):
        raise PermissionError(13, "Permission denied")

    file = folder / "costs.csv"
    if WINDOWS:
        import _winapi

        handle = _winapi.CreateFile(
            str(file), _winapi.GENERIC_READ, 0, 0, _winapi.OPEN_EXISTING, 0, 0
        )
        request.addfinalizer(lambda: _winapi.CloseHandle(handle))
    else:
        monkeypatch.setattr(type(file), "read_bytes", refuse)
    with pytest.raises(InputError, match=r"costs.csv: the file cannot be read .* open in Excel"):
        read_bytes(file, 100)
