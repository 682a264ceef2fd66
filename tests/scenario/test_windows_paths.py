"""Backslashes in the paths that a scenario names."""

import pytest
from support import BENCHMARK

import microsim


@pytest.mark.parametrize(
    "path",
    [r"C:\Users\name\base.yaml", r"models\base.yaml", r"models\03_base.yaml", r"D:\new\test.yaml"],
)
def test_backslashes_in_double_quotes_are_explained(write, path):
    with pytest.raises(microsim.InputError, match=r"line 2.*Write a path with /, or in single"):
        microsim.load(write("m.yaml", f'format: 1\nextends: "{path}"\n'))


@pytest.mark.parametrize(
    "path", [r"'models\base.yaml'", r"models\base.yaml", r'"models\\base.yaml"']
)
def test_backslashes_that_yaml_keeps_separate_folders(write, path):
    write("models/base.yaml", BENCHMARK.read_bytes())
    text = f'extends: {path}\nsource: "Two lines.\\nThe second cites data.csv"\n'
    assert microsim.load(write("m.yaml", text)).scenario.source.count("\n") == 1
