"""The generated reference is current and complete, and what it says of keywords is true."""

import inspect
import re
import sys
from collections import Counter
from typing import get_args

import pytest
from matplotlib import pyplot
from support import ROOT, SCENARIOS

import microsim
from microsim.estimation.panel.spec import AnySpec
from microsim.keywords import instead_of, keyword_for
from microsim.model import language
from microsim.model.compile import names, syntax
from microsim.registry.schema import StudyFile
from microsim.scenario.schema.basics import Part
from microsim.scenario.schema.keys import keys_of, parts_of

sys.path.insert(0, str(ROOT / "docs" / "tools"))
from reference_pages import pages
from reference_pages.commands import commands
from reference_pages.markdown import anchor, prose
from reference_pages.python import description, hazard_families, members, public

PAGES = pages()
WITH_FUNCTIONS = [command for command in commands() if command.function]


@pytest.mark.parametrize("name", PAGES)
def test_the_committed_page_is_current(name):
    committed = (ROOT / "docs" / "reference" / name).read_text("utf-8")
    assert committed == PAGES[name], "Run: python docs/tools/reference.py"


def anchors(name):
    text = re.sub(r"```.*?```", "", PAGES[name], flags=re.DOTALL)
    return Counter(map(anchor, re.findall(r"^#+ (.*)", text, re.MULTILINE)))


@pytest.mark.parametrize("name", PAGES)
def test_anchors_are_unique_and_links_reach_them(name):
    assert [found for found, count in anchors(name).items() if count > 1] == []
    links = re.findall(r"\]\(([\w.-]*)#([^)]*)\)", PAGES[name])
    assert [link for link in links if link[1] not in anchors(link[0] or name)] == []


def test_every_public_name_and_member_is_described():
    things = public() | hazard_families()
    missing = [name for name, thing in things.items() if not description(thing)]
    for name, kind in (public() | {"Family": microsim.hazards.Family}).items():
        if inspect.isclass(kind) and not issubclass(kind, Part):
            missing += [f"{name}.{member}" for member, text in members(kind).items() if not text]
    assert missing == []


def test_every_argument_is_described():
    missing = [
        f"{name}({parameter.name})"
        for name, function in public().items()
        if inspect.isfunction(function)
        for parameter in inspect.signature(function).parameters.values()
        if not re.search(
            rf"^ +[*\w, ]*\b{parameter.name}\b[\w, ]*:", function.__doc__, re.MULTILINE
        )
    ]
    assert missing == []


def test_every_command_and_option_is_described():
    missing = [command.name for command in commands() if not command.help]
    for command in commands():
        bare = (option for option in command.options if not re.match(r"\S", option.help))
        missing += [f"{command.name} {option.flag}" for option in bare]
    assert missing == []


def test_every_key_of_every_file_is_described():
    kinds = parts_of(microsim.Scenario, StudyFile, *get_args(AnySpec))
    missing = [kind.__name__ for kind in kinds if not description(kind)]
    for kind in kinds:
        missing += [f"{kind.__name__}.{n}" for n, key in keys_of(kind).items() if not key.meaning]
    assert missing == []


def test_the_expression_language_is_listed_whole_and_works():
    calls = {call.partition("(")[0] for call in language.FUNCTIONS}
    assert calls >= {*syntax.CORE_FUNCTIONS, *syntax._FUNCTIONS}
    assert language.CLOCK_NAMES.keys() == {*names.CLOCKS, "arrival_time", names.CALENDAR_YEAR}
    arguments = {"x": "0.5", "digits": "1", "a": "1", "b": "2", "process": "life"}
    costs = {
        call: re.sub(r"\w+(?=[,)])", lambda word: arguments[word[0]], call.replace(", ...", ""))
        for call in language.FUNCTIONS
    }
    life = {"start": "alive", "states": {"alive": {"costs": costs}}}
    scenario = microsim.Scenario(horizon=2, population={"age": 50}, processes={"life": life})
    paid = microsim.run(scenario, patients=1, replications=2, jobs=1).costs_by_category
    paid = paid.set_index("category")["cost"]
    assert paid["time_in_state(process)"] == pytest.approx(2)  # The integral of t from 0 to 2.
    assert paid["entry_age(process)"] == pytest.approx(100)


def test_the_example_in_the_package_s_docstring_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", microsim.__doc__, re.DOTALL)[1], {})
    pyplot.close("all")
    assert "drug" in capsys.readouterr().out


def test_formulas_and_options_stay_as_they_are_written():
    text = "a * b <c> with --set\nand `x*y`.\n\nArgs:\n    n, m: How\n        many."
    assert (
        prose(text)
        == "a \\* b \\<c> with `--set` and `x*y`.\n\nArguments:\n\n- `n`, `m`: How many."
    )


@pytest.mark.parametrize("command", WITH_FUNCTIONS, ids=lambda command: command.name)
def test_each_option_is_a_keyword_or_the_error_says_what_to_write(command):
    function = command.function
    taken = set(inspect.signature(function).parameters)
    taken |= set(microsim.Cohort.model_fields) if function is microsim.validate else set()
    for option in (option for option in command.options if not option.is_argument):
        keyword = keyword_for(option.keyword, function)
        if keyword in taken:
            if keyword != option.keyword:
                with pytest.raises(TypeError, match="under two names"):
                    function(**{option.keyword: 1, keyword: 1})
            continue
        with pytest.raises(TypeError, match=f"no keyword `{keyword}`. Instead, "):
            function(**{keyword: True})
        returned = inspect.signature(function).return_annotation
        kind = getattr(returned, "__name__", returned).split()[0]
        for method, argument in re.findall(
            r"`\.(\w+)\((?:out, (\w+))?", instead_of(keyword, function)
        ):
            advised = getattr(getattr(microsim, kind), method)
            assert not argument or argument in inspect.signature(advised).parameters


def test_an_option_s_name_gives_the_same_result_as_the_keyword():
    data = (SCENARIOS / "data" / "gbsg.csv", "rfstime", "status")
    fits = microsim.fit_survival(*data, family="weibull").fits
    assert len(fits) == 1
    assert fits.equals(microsim.fit_survival(*data, families="weibull").fits)
    model = microsim.check(scenario=SCENARIOS / "illness_death.yaml", cycle_length="3 months")
    assert model.arms[0].cycle.length == 0.25


@pytest.mark.parametrize(
    ("keywords", "remedy"),
    [
        ({"patient": 10}, "Did you mean `patients`?"),
        ({"colour": 1}, "See help(microsim.run)."),
        ({"events": True}, "call `.save(out, events=True)`"),
        ({"set": ["price=1"]}, 'such as set={"price": 2000}'),
    ],
)
def test_a_wrong_keyword_gets_its_remedy(keywords, remedy):
    with pytest.raises(TypeError, match=re.escape(remedy)):
        microsim.run("unread.yaml", **keywords)


def test_help_lists_the_commands_by_task_and_shows_no_python_type(cli):
    shown = cli("--help").out
    places = [shown.index(words) for words in ("Write a model", "examples  ", "Run it", "psa  ")]
    assert places == sorted(places)
    assert {command.task for command in commands()}.isdisjoint({"Other commands"})
    for text in (shown, cli("run", "--help").out, cli("fit", "survival", "--help").out):
        assert not re.search(r"<(bool|int|float|str|list)", text)
