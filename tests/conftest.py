import gc
import os
import shutil
import tempfile
import textwrap
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pytest

from microsim.cli import main

matplotlib.use("agg")


def pytest_configure(config):
    """The tests and their workers share a new cache of compiled code, not the user's own."""
    if "MICROSIM_CACHE" not in os.environ:
        os.environ["MICROSIM_CACHE"] = folder = tempfile.mkdtemp(prefix="microsim-cache-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_collection_finish():
    """The libraries and the tests last for the whole run, so the collector seldom need search."""
    gc.set_threshold(50_000)


@pytest.fixture
def cli(capsys):
    """Run a command in this process. Gives its status, out and err."""

    def invoke(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return invoke


@pytest.fixture
def write(tmp_path):
    """Write a file in the test's folder, and give its path."""

    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = textwrap.dedent(content).lstrip("\n").encode()
        path.write_bytes(content)
        return path

    return write_file


@pytest.fixture
def undrawn(monkeypatch):
    """Reports build their figures but save empty files, since rendering is most of their cost."""

    def save_nothing(figure, stem):
        stem.parent.mkdir(exist_ok=True)
        for suffix in ("png", "svg"):
            Path(f"{stem}.{suffix}").touch()
        return b""

    monkeypatch.setattr("microsim.report.page.save_figure", save_nothing)
