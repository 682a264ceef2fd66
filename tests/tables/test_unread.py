"""Columns that nothing reads, weights of a population, and the keys of a lookup table."""

import pytest
from support import DEAD, after, assert_within_error, one_process, simulate

import microsim

AGES = "age,n,weight,male\n50,900,0.90,1\n70,90,0.09,0\n90,10,0.01,0\n120,0,0,1\n"


def costing(cost, **keys):
    """A year of life at this cost."""
    alive = {"utility": 1, "costs": {"c": cost}, "transitions": [after(5, "dead")]}
    return one_process({"alive": alive, "dead": DEAD}, **{"horizon": 1} | keys)


def mean_cost(model):
    return simulate(model, 2).summary["cost"][0]


@pytest.mark.parametrize(
    ("column", "warned"),
    [
        ("count\n900\n100\n7", True),
        ("count\n2\n1\n3", True),
        ("N\n900\n100\nNA", True),
        ("pw\n0.4\n1.9\n1.1", True),
        ("survey weight\n1400.5\n900\n80", True),
        ("anteil\n0.9\n0.09\n0.01", True),
        ("percent\n90\n9\n1", True),
        ("id\n1\n1\n2", True),
        ("perwt\n1400\n80000\n9000", True),
        ("WTMEC2YR\n1400\n80000\n9000", True),
        ("population\n1400\n80000\n9000", True),
        ("weight\n400\n4100\n3300", False),
        ("utility_weight\n0.4\n0.9\n0.7", False),
        ("population\n1\n2\n2", False),
        ("N\n0\n3\n0", False),
        ("weight\n81.5\n60\n74", False),
        ("n\n1\n2\n3", False),
        ("diabetes\n0\n1\n0", False),
        ("sex\nF\nM\nF", False),
    ],
)
def test_a_populations_unread_column_is_named_if_it_would_change_the_rows(write, column, warned):
    rows = zip(("age", "50", "80", "90"), column.split("\n"), strict=True)
    file = write("people.csv", "\n".join(map(",".join, rows)))
    warnings = costing(1, population={"age": {"file": str(file)}}).warnings
    named = f"'{column.splitlines()[0]}'"
    assert [(w.code, named in w.cause) for w in warnings] == [("unread-column", True)] * warned


def test_a_column_that_another_attribute_reads_is_not_doubted(write):
    file = {"file": str(write("people.csv", "age,count\n50,900\n80,100\n"))}
    assert not costing("count", population={"age": file, "count": file}).warnings


def test_a_joints_rows_come_under_the_same_rule(write):
    rows = "".join(f"{k / 100},{1 + k % 2}\n" for k in range(200))
    joint = {"j": {"file": str(write("draws.csv", "c,weight\n" + rows)), "parameters": ["c"]}}
    (warning,) = costing("c", parameters={"c": 1}, joint=joint).warnings
    assert "'weight' is not read" in warning.cause


@pytest.mark.parametrize("weight", ["n", "weight"])
@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled", "cohort"])
def test_rows_are_drawn_whole_in_proportion_to_their_weight(write, engine, weight):
    file = {"file": str(write("ages.csv", AGES))}
    population = {"age": file, "male": file | {"weight": weight}}
    alive = {"utility": 1, "costs": {"c": "age + 100 * male * (age == 50)"}}
    alive["transitions"] = [{"to": "dead", "probability": 0}]
    states, cycle = {"alive": alive, "dead": DEAD}, {"length": 1}
    model = one_process(states, horizon=1, population=population, cycle=cycle)
    assert "unread-column" not in [warning.code for warning in model.warnings]
    if engine == "cohort":
        assert microsim.run(model, engine=engine).summary["cost"][0] == pytest.approx(142.2)
    else:
        assert_within_error(simulate(model, 4000, engine).summary["cost"][0], 142.2, 24 / 4000**0.5)


@pytest.mark.parametrize(
    ("text", "other", "message"),
    [
        (AGES, {"weight": "weight"}, "have the weights n, weight"),
        (AGES.replace(",90,", ",-90,"), {}, "line 3: column 'n'"),
        ("age,n,male\n50,0,1\n", {}, "every weight is 0"),
    ],
)
def test_faulty_weights_are_refused(write, text, other, message):
    file = {"file": str(write("ages.csv", text))}
    with pytest.raises(microsim.InputError, match=message):
        costing("age * male", population={"age": file | {"weight": "n"}, "male": file | other})


def look_up(write, text, age, **keys):
    table = {"file": str(write("table.csv", text)), "value": "u"} | keys
    return costing("norm(x)", population={"x": age}, tables={"norm": table})


@pytest.mark.parametrize(
    "text",
    [
        '"","age","u"\n"1","18-39",0.95\n"2","40-59",0.88\n"3","60-74",0.8\n',
        '"","age","u"\n"4",18,0.95\n"7",40,0.88\n"9",60,0.8\n',
        ",Unnamed: 0,age,u\n0,0,18,0.95\n1,1,40,0.88\n2,2,60,0.8\n",
        ",age,u\n1.0,18,0.95\n2.0,40,0.88\n3.0,60,0.8\n",
        "u,age\n0.95,18\n0.88,40\n0.8,60\n",
        ",life_years,u\n18,60,0.95\n40,40,0.88\n60,20,0.8\n",
        ",years,u\n18,60,0.95\n40,40,0.88\n60,20,0.8\n",
        ",u,note\n18,0.95,a\n40,0.88,b\n60,0.8,c\n",
    ],
)
def test_row_numbers_are_not_the_key(write, text):
    assert mean_cost(look_up(write, text, 45)) == pytest.approx(0.88)


def test_the_key_is_asked_for_where_row_numbers_leave_it_in_doubt(write):
    text = ",dose,u\n1,2,0.1\n2,10,0.2\n"
    with pytest.raises(microsim.InputError, match=r"row numbers.*`key: dose` or `key: column 1`"):
        look_up(write, text, 2)
    assert mean_cost(look_up(write, text, 2, key="dose")) == pytest.approx(0.1)
    assert mean_cost(look_up(write, text, 2, key="column 1")) == pytest.approx(0.2)


@pytest.mark.parametrize(
    "bands",
    [("<=54", "55-64", ">64"), ("≤54", "55-64", "over 65"), ("[0,55)", "[55,65)", "[65,Inf)")],
)
def test_bands_as_people_write_them(write, bands):
    text = "age;u\n{};0.9\n{};0.8\n{};0.7\n".format(*bands)
    found = [mean_cost(look_up(write, text, age)) for age in (54.5, 55, 64.5, 65)]
    assert found == pytest.approx([0.9, 0.8, 0.8, 0.7])


@pytest.mark.parametrize(
    ("bands", "named"),
    [
        (("<55", "55+", "All"), "All"),
        (("(17,24]", "(24,64]", "(64,99]"), "(17,24]"),
        (("<9", "9", ">30"), ">30"),
    ],
)
def test_a_band_that_is_not_clear_is_named(write, bands, named):
    with pytest.raises(microsim.InputError) as error:
        look_up(write, "age;u\n{};0.9\n{};0.8\n{};0.7\n".format(*bands), 60)
    assert f"not a band of numbers ('{named}'" in str(error.value)


def test_the_files_say_what_was_used_of_each_table(write):
    people = {"file": str(write("ages.csv", AGES)), "weight": "n"}
    norms = {"file": str(write("norms.csv", "age,u,se,note\n0,0.9,0.1,a\n60,0.8,0.1,b\n"))}
    model = costing("u(age)", population={"age": people}, tables={"norms": norms})
    assert sorted(model.files.table_uses()) == [
        ("ages.csv", 4, ("age", "n"), ("weight", "male")),
        ("norms.csv", 2, ("age", "u"), ("se", "note")),
    ]


def test_weights_that_go_with_a_replaced_attribute_are_missed(write):
    write("people.csv", "x,y,gewicht\n1,50,900\n2,80,100\n")
    write(
        "base.yaml",
        """
        horizon: 1
        population: {x: {file: people.csv, weight: gewicht}, y: {file: people.csv}}
        processes: {p: {start: a, states: {a: {costs: {c: x + y}}, dead: {death: true}}}}
        """,
    )
    model = microsim.load(write("child.yaml", "extends: base.yaml\npopulation: {x: 0}\n"))
    assert any("'gewicht' is not read" in warning.cause for warning in model.warnings)
