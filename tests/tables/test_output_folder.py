from pathlib import Path

import pytest

from microsim import InputError
from microsim.tables import OutputFolder


def publish(path, files, command="run", inputs=()):
    folder = OutputFolder(path, command, inputs, subject="one model")
    with folder as staging:
        for name, text in files.items():
            (staging / name).write_text(text)
    return folder


def visible(path):
    return {p.name: p.read_text() for p in path.iterdir() if p.name != ".microsim-files.json"}


def test_a_command_clears_only_its_own_stale_files(tmp_path):
    publish(tmp_path, {"a": "1", "stale": "1", "edited": "1"})
    publish(tmp_path, {"fit": "1"}, command="fit")
    (tmp_path / "edited").write_text("mine")
    (tmp_path / "notes").write_text("mine")
    publish(tmp_path, {"a": "2"})
    assert visible(tmp_path) == {"a": "2", "fit": "1", "edited": "mine", "notes": "mine"}


def test_a_users_file_in_the_way_is_kept(tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    assert publish(tmp_path, {"a.csv": "1"}).kept == [tmp_path / "a.kept-1.csv"]
    assert visible(tmp_path) == {"a.csv": "1", "a.kept-1.csv": "mine"}


def test_an_input_is_never_replaced(tmp_path):
    (tmp_path / "a").write_text("data")
    with pytest.raises(InputError, match="input would be overwritten"):
        publish(tmp_path, {"a": "1", "b": "1"}, inputs=[tmp_path / "a"])
    assert visible(tmp_path) == {"a": "data"}


@pytest.mark.parametrize("failing_move", range(1, 7))
def test_a_failure_at_any_rename_restores_everything(tmp_path, monkeypatch, failing_move):
    publish(tmp_path, {"a": "1", "b": "1"})
    moves, honest = iter(range(1, 100)), Path.replace

    def replace(source, target):
        if source != target and next(moves) == failing_move:
            raise PermissionError(13, "Permission denied")
        return honest(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(InputError, match="Permission denied"):
        publish(tmp_path, {"a": "2", "b": "2"})
    assert visible(tmp_path) == {"a": "1", "b": "1"}


def test_the_file_that_another_program_holds_is_named(tmp_path, monkeypatch):
    publish(tmp_path, {"a": "1", "b": "1"})
    honest = Path.replace

    def replace(source, target):
        if source == tmp_path / "b":
            raise PermissionError(13, "Used by another process", str(source), None, str(target))
        return honest(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(InputError, match=r"[/\\]b: the results cannot .* Close this file in Excel"):
        publish(tmp_path, {"a": "2", "b": "2"})


def test_results_are_staged_with_the_access_of_their_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with OutputFolder(tmp_path, "run") as staging:
        assert staging.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_another_commands_results_are_copied_whole_and_once(tmp_path):
    publish(tmp_path, {"a": "fit", "b": "fit", "c": "fit"}, command="fit")
    (tmp_path / "c").write_text("edited")
    (copy,) = publish(tmp_path, {"a": "run"}).copies
    assert (copy.command, copy.replaced) == ("fit", ["a"])
    assert publish(tmp_path, {"a": "run again"}).copies == []
    assert publish(tmp_path, {"b": "psa"}, command="psa").copies[0].folder == copy.folder
    assert visible(copy.folder) == {"a": "fit", "b": "fit", "c": "edited"}
    assert [path.name for path in (tmp_path / "earlier").iterdir()] == ["fit-1"]


def test_a_scenario_is_kept_even_when_its_own_command_is_repeated(tmp_path):
    publish(tmp_path, {"calibrated.yaml": "1", "a": "1"})
    assert publish(tmp_path, {"calibrated.yaml": "1", "a": "2"}).copies == []
    (copy,) = publish(tmp_path, {"calibrated.yaml": "2", "a": "3"}).copies
    assert visible(copy.folder) == {"calibrated.yaml": "1", "a": "2"}


def test_a_stale_name_does_not_remove_what_another_command_has_put_there(tmp_path):
    publish(tmp_path, {"a": "run", "page": "run"})
    publish(tmp_path, {"page": "psa"}, command="psa")
    publish(tmp_path, {"a": "run"})
    assert (tmp_path / "page").read_text() == "psa"


def test_a_file_is_not_a_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="cannot be written"):
        publish(tmp_path / "file" / "out", {})


def test_a_result_whose_name_changes_only_in_case_replaces_the_old_one(tmp_path):
    """On Windows and macOS the two names are one file."""
    publish(tmp_path, {"a": "1", "observed_Control.csv": "1"})
    assert not publish(tmp_path, {"a": "2", "observed_control.csv": "2"}).kept
    assert visible(tmp_path) == {"a": "2", "observed_control.csv": "2"}
