"""Every layout is written here from one Gompertz law, whose survival is known."""

import numpy as np
import openpyxl
import pytest
from scipy.integrate import quad
from support import SHARED, assert_share, mortal, needs_shared, simulate, survival_at

from microsim import InputError
from microsim.scenario.life_tables import COLUMNS, read_mortality
from microsim.scenario.schema.hazard import LifeTableFile
from microsim.tables import read_table

RISK = {"male": 5e-5, "female": 3e-5}
BANDS = [0, 1, *range(5, 101, 5)]


def alive(age, sex="male"):
    return np.exp(-RISK[sex] / 0.09 * np.expm1(0.09 * np.asarray(age)))


def q(age, sex="male", width=1):
    return f"{1 - alive(age + width, sex) / alive(age, sex):.10f}"


def m(age, sex="male", width=1):
    return f"{np.log(alive(age, sex) / alive(age + width, sex)) / width:.10f}"


def lx(age, sex="male"):
    return f"{1e5 * alive(age, sex):.4f}"


def rows(line, ages=range(101)):
    return "".join(line(age) + "\n" for age in ages)


def bands(line):
    return "".join(line(a, b - a) + "\n" for a, b in zip(BANDS, [*BANDS[1:], 105], strict=True))


def load(path, sheet=None, warnings=None, **keys):
    return read_mortality(read_table(path, COLUMNS, sheet=sheet), LifeTableFile(**keys), warnings)


def assert_gompertz(mortality, sexes):
    assert set(mortality) == set(sexes)
    ages = np.array([1.0, 5, 40, 60, 85, 100])
    for sex in sexes:
        expected = alive(ages, sex.replace("all", "male"))
        assert np.exp(-mortality[sex].cumulative(ages)) == pytest.approx(expected, rel=1e-5)


HMD = (
    "Nowhere, Life tables (period 1x1), Females\tLast modified: 1 Jan 2020\n\n"
    "  Year  Age  mx  qx  lx  Lx\n"
    + rows(lambda a: f"  2017  {a}  0.1  0.1  1  1")
    + rows(lambda a: f"  2018  {a}  {m(a, 'female')}  {q(a, 'female')}  {lx(a, 'female')}  9")
    + "  2018  101+  0.5  1.00000  1  2\n"
)
BOTH = ["male", "female"]
LAYOUTS = {
    "hmd": (HMD, {"year": 2018}, ["female"]),
    "hmd rates": (
        "Nowhere, Death rates (period 1x1)\n\nYear Age Female Male Total\n"
        + rows(lambda a: f"2018 {a} {m(a, 'female')} {m(a)} {m(a)}")
        + "2018 101+ . . .\n",
        {},
        [*BOTH, "all"],
    ),
    "ssa": (
        "Life table functions\nMales\n,,,o,..\nYear,x,q(x),l(x),L(x),M(x)\n"
        + rows(lambda a: f"2017,{a},{q(a)},{lx(a)},5,7"),
        {},
        ["male"],
    ),
    "ssa page": (
        "Exact age\tMale\t\tFemale\t\n"
        "\tDeath probability a\tNumber of lives b\tDeath probability a\tNumber of lives b\n"
        + rows(lambda a: f"{a}\t{q(a)}\t{lx(a)}\t{q(a, 'female')}\t{lx(a, 'female')}"),
        {},
        BOTH,
    ),
    "cdc": (
        '"Table 2. Life table for males: Nowhere, 2011",,\n'
        "Age (years),Probability of dying between ages x and x + 1,Number surviving to age x\n"
        ",qx,lx\n"
        + rows(lambda a: f"{a}\u2013{a + 1},{q(a)},{lx(a)}", range(100))
        + '100 and over,1.0,1\n"SOURCE: Statistics office, 2015.",,\n',
        {},
        ["male"],
    ),
    "male column": (
        "age,male,qx\r"
        + rows(lambda a: f"{a},0,{q(a, 'female')}\r{a},1,{q(a)}").replace("\n", "\r"),
        {},
        BOTH,
    ),
    "wide": ("age,qx_male,Female qx\n" + rows(lambda a: f"{a},{q(a)},{q(a, 'female')}"), {}, BOTH),
    "sexes alone": (
        "Age,Men,Women\n" + rows(lambda a: f"{a},{lx(a)},{lx(a, 'female')}"),
        {"measure": "lx"},
        BOTH,
    ),
    "mx": ("age;m(x)\n" + rows(lambda a: f"{a};{m(a)}").replace(".", ","), {}, ["all"]),
    "lx, oldest first": (
        "AGE,LX\n" + rows(lambda a: f"{a},{lx(a)}", range(100, -1, -1)),
        {},
        ["all"],
    ),
    "qx bands": ("age,nqx\n" + bands(lambda a, w: f"{a},{q(a, width=w)}"), {}, ["all"]),
    "named bands": (
        "Age group,qx\n"
        + bands(lambda a, w: f"{f'{a}-{a + w - 1}' if a else '<1'},{q(a, width=w)}"),
        {},
        ["all"],
    ),
    "yearly qx in bands": (
        "age,qx\n" + bands(lambda a, w: f"{a},{-np.expm1(-float(m(a, width=w)))}"),
        {"qx_per": "year"},
        ["all"],
    ),
    "mx bands": ("age,nmx\n" + bands(lambda a, w: f"{a},{m(a, width=w)}"), {}, ["all"]),
    "lx bands": ("age,lx\n" + bands(lambda a, w: f"{a},{lx(a)}"), {}, ["all"]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(write, name):
    content, keys, sexes = LAYOUTS[name]
    assert_gompertz(load(write("t.txt", content.encode()), **keys), sexes)


@pytest.mark.parametrize("two_ages", [False, True])
def test_the_ons_workbook_with_the_sexes_side_by_side(tmp_path, two_ages):
    book = openpyxl.Workbook()
    book.active.append(["Contents"])
    for title in ("2017-2019", "2016-2018"):
        sheet = book.create_sheet(title)
        sheet.append(["National life tables"])
        if two_ages:
            sheet.append(["Males", None, None, None, "Females"])
        else:
            sheet.append(["Age", "Males", None, None, "Females"])
        sheet.append(
            ["age" if two_ages else "x", "mx", "qx", None, *["age"] * two_ages, "mx", "qx"]
        )
        for a in range(101):
            men, women = ([float(m(a, sex)), float(q(a, sex))] for sex in BOTH)
            sheet.append([a, *men, None, *[a] * two_ages, *women])
    book.save(tmp_path / "t.xlsx")
    assert_gompertz(load(tmp_path / "t.xlsx", "2016-2018"), BOTH)
    with pytest.raises(InputError, match="`sheet: NAME`"):
        load(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("content", "rate"),
    [
        ("age,qx\n99,0.3\n100,0.4\n", -np.log(0.6)),
        ("age,qx,mx\n99,0.3,0.35\n100+,1,0.55\n", 0.55),
        ("age,qx,ex\n99,0.3,2.5\n100,1,2.5\n", 0.4),
        ("age,qx\n99,0.3\n100+,1\n", -np.log(0.7)),
        ("age,qx\n99,0.3\n100,1\n101,1\n", 53 * np.log(2)),
        ("age,lx\n99,10\n100,5\n", np.log(2)),
        ("age,lx\n99,10\n100,5\n101,0\n102,0\n", 53 * np.log(2)),
    ],
)
def test_the_rate_past_the_last_age(write, content, rate):
    assert load(write("t.csv", content))["all"].hazard(130.0) == pytest.approx(rate)


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (HMD, {}, "2 years, from 2017 to 2018.*`year: 2018`"),
        (HMD, {"year": 1999}, "no year 1999"),
        (LAYOUTS["mx"][0], {"year": 2018}, "no column of years"),
        (LAYOUTS["sexes alone"][0], {}, "`measure: qx`"),
        (LAYOUTS["yearly qx in bands"][0], {}, "`qx_per: band` or `qx_per: year`"),
        ("age,qx\n60,0.1\n61,0.1\n62,0.1\n64,0.1\n", {}, "line 5: .*follows a gap"),
        ("age,qx\n0,0.1\n2,0.1\n3,0.1\n4,0.1\n5,0.1\n6,0.1\n", {}, "line 3: .*follows a gap"),
        ("age,mx\n60-64,0.1\n70-74,0.1\n", {}, "line 3: .*follows a gap"),
        ("age,qx\n60,0.1\n60,0.1\n", {}, "line 3: .*repeated"),
        ("age,qx\n0,0.1\n04-Jan,0.1\n", {}, "line 3: .*into a date"),
        ("age,qx\n60,0.1\n61,\n62,0.1\n", {}, "line 3: .*missing"),
        ("age,qx\n60,12.5\n", {}, "not a probability"),
        ("age,mx\n60,12.5\n", {}, "each person-year"),
        ("age,lx\n60,90\n61,95\n", {}, "line 3: .*rises"),
        ("age,Lx\n0,99445\n1,99342\n", {}, "no column holds qx or mx or lx"),
        ("age,qx,qx\n60,0.1,0.2\n", {}, "two columns hold qx"),
        ("age,sex,qx\n60,1,0.1\n60,2,0.1\n", {}, "sex is not understood"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(write, content, keys, words):
    with pytest.raises(InputError, match=words):
        load(write("t.txt", content.encode()), **keys)


@pytest.mark.parametrize(
    ("content", "words"),
    [("age,mx,ex\n60,0.1,22\n", "of 10.0 at 60, not 22"), ("age,mx\n60,0\n", "last rate is 0")],
)
def test_warnings(write, content, words):
    load(write("t.csv", content), warnings=(warnings := []))
    assert words in str(*warnings)


def test_life_expectancy_against_quadrature(write):
    mortality = load(write("t.csv", "age,qx\n" + rows(lambda a: f"{a},{q(a)}", range(120))))["all"]
    for age in (0, 60.5):
        exact = quad(alive, age, 150)[0] / alive(age)
        assert mortality.life_expectancy(age) == pytest.approx(exact, abs=0.02)


def test_a_scenario_on_one_sex_of_a_native_table(write):
    hazard = {"family": "life_table", "file": str(write("t.txt", HMD.encode())), "year": 2018}
    results = simulate(mortal(hazard, population={"age": 80, "male": 0}), patients=20_000)
    assert_share(survival_at(results, [10]), alive(90, "female") / alive(80, "female"), 20_000)
    with pytest.raises(InputError, match=r"no male rows.*`sex: female`"):
        mortal(hazard, population={"age": 80, "male": {"distribution": "bernoulli", "p": 0.5}})


@needs_shared
@pytest.mark.parametrize(
    ("file", "keys", "expected"),
    [
        ("hmd_uk_female.txt", {"year": 2018}, {"female": (82.95, 25.32)}),
        ("ssa_us_male.csv", {"year": 2017}, {"male": (75.97, 21.58)}),
        ("ons_uk.xlsx", {"sheet": "2017-2019"}, {"male": (79.37, 22.8), "female": (83.06, 25.41)}),
        ("cdc_us_2011.csv", {}, {"male": (76.3,), "female": (81.1,)}),
    ],
)
def test_published_life_expectancies(file, keys, expected):
    mortality = load(SHARED / "outside" / "life_tables" / file, warnings=(warnings := []), **keys)
    assert (set(mortality), warnings) == (set(expected), [])
    for sex, years in expected.items():
        found = [mortality[sex].life_expectancy(age) for age in (0, 60)[: len(years)]]
        assert found == pytest.approx(years, abs=0.1)
