"""The report as a Word document."""

import re
import subprocess
import zipfile

import docx
import pandas as pd
import pytest
from docx.enum.section import WD_ORIENT
from docx.shared import Mm, Pt
from pypdf import PdfReader
from support import OFFICE, SCENARIOS, exponential, mortal, needs_office, simulate

import microsim
from microsim.report.page import Grid, Page, Text
from microsim.report.word.document import write_document
from microsim.report.word.markup import add_field
from microsim.report.word.template import Stationery

SIZE = {"patients": 200, "replications": 2, "engine": "vector", "jobs": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The tables and the Word report of a base case with a PSA and a one-way analysis."""
    out = tmp_path_factory.mktemp("word")
    model = mortal(
        exponential("0.2 * hr"),
        {"utility": 0.8, "costs": {"drug": "price * treated", "care": 700}},
        parameters={
            "price": {"value": 2000, "distribution": "gamma", "se": 300},
            "hr": 1,
            "treated": 0,
        },
        strategies={"usual": {}, "new": {"set": {"hr": 0.6, "treated": 1}}},
        threshold=30000,
        horizon=20,
        discount={"costs": 0.03, "effects": 0.03},
    )
    analyses = microsim.psa(model, 8, **SIZE), microsim.sensitivity(model, **SIZE)
    microsim.write_report(microsim.run(model, **SIZE), *analyses, out=out, docx=True)
    return out


def tables(path):
    """Each table by the title in its caption."""
    found, title = {}, ""
    for part in docx.Document(path).iter_inner_content():
        if hasattr(part, "rows"):
            headings, *rows = ([cell.text for cell in row.cells] for row in part.rows)
            found.setdefault(title, []).append(pd.DataFrame(rows, columns=headings))
        elif caption := re.fullmatch(r"Table \d+\. (.*)", part.text):
            title = caption[1]
    return found


def written(tmp_path, blocks, template=None):
    page = Page("A title", "", {"Results": blocks})
    write_document(page, Stationery.of(template), path := tmp_path / "written.docx")
    return path


TOTALS = {"Total cost": "cost", "Total QALYs": "qalys", "Total life-years": "life_years"}
ADDED = {"Incremental cost": "incremental_cost", "Incremental QALYs": "incremental_qalys"}
ADDED |= {"ICER": "icer"}


@pytest.mark.parametrize(
    ("title", "file", "columns"),
    [
        ("Results per patient", "standard", TOTALS | ADDED),
        ("Results with everything discounted", "discounting", TOTALS | ADDED),
        ("Totals per patient", "summary", {"QALYs": "qalys", "Cost": "cost", "Net benefit": "nmb"}),
        ("The incremental analysis, with", "incremental", ADDED),
        ("Means over the draws", "psa_summary", {"QALYs": "qalys", "Cost": "cost"}),
        ("The incremental analysis of the means", "psa_incremental", ADDED),
    ],
)
def test_its_tables_equal_the_csv_files_to_the_digits_shown(folder, title, file, columns):
    shown = next(own[0] for key, own in tables(folder / "report.docx").items() if title in key)
    saved = pd.read_csv(folder / f"{file}.csv")
    assert shown["Strategy"].tolist() == saved["strategy"].tolist()
    for heading, column in columns.items():
        for cell, mean, se in zip(
            shown[heading], saved[column], saved[f"{column}_se"], strict=True
        ):
            figures = re.findall(r"-?\d+\.?\d*", cell.replace(",", ""))
            assert bool(figures) == pd.notna(mean)
            for text, value in zip(figures, (mean, se), strict=False):
                assert abs(float(text) - value) <= 0.5001 * 10 ** -len(text.partition(".")[2])


def test_it_has_every_table_of_the_html_report_in_a_submissions_order(folder):
    def rows(table):
        return {tuple(map(str, row)) for row in table}

    html = (folder / "report.html").read_text("utf-8").replace("&#39;", "'").replace("&#34;", '"')
    in_html = rows(re.findall(r"<td[^>]*>(.*?)</td>", row) for row in re.findall("<tr.*", html))
    found = [own for each in tables(folder / "report.docx").values() for own in each]
    assert len(in_html) > 30 and in_html - rows(r for own in found for r in own.to_numpy()) == {()}
    paragraphs = docx.Document(folder / "report.docx").paragraphs
    headings = [p.text for p in paragraphs if p.style.name == "Heading 1"]
    order = ["Summary", "Model", "Inputs", "Base case", "Disaggregated results", "Uncertainty"]
    order += ["Sensitivity", "Validation", "CHEERS 2022 checklist"]
    assert [heading for heading in headings if heading in order] == order


def test_its_contents_captions_and_figures_need_no_updating(folder):
    document = docx.Document(folder / "report.docx")
    body, paragraphs = document.element.body, document.paragraphs
    headings = [p.text for p in paragraphs if p.style.name.startswith("Heading")]
    assert [p.text for p in paragraphs if p.style.name.startswith("toc")] == headings
    assert body.xpath("//w:hyperlink/@w:anchor") == body.xpath("//w:bookmarkStart/@w:name")
    codes = "".join(body.xpath("//w:instrText/text()"))
    for kind, count in (("Table", len(document.tables)), ("Figure", len(document.inline_shapes))):
        captions = (p.text for p in paragraphs if p.style.name == "Caption")
        numbers = re.findall(rf"^{kind} (\d+)\. \w", "\n".join(captions), re.MULTILINE)
        assert numbers == [str(n + 1) for n in range(count)] and count > 5
        assert codes.count(f"SEQ {kind}") == count
    assert len(body.xpath("//w:tr[1]/w:trPr/w:tblHeader")) == len(document.tables)
    assert len(body.xpath("//wp:docPr[string-length(@descr) > 10]")) == len(document.inline_shapes)
    assert max(shape.width for shape in document.inline_shapes) <= Mm(170.1)
    assert "PAGE" in document.sections[0].footer._element.xml


def test_cheers_points_only_to_sections_that_are_there(folder, tmp_path):
    (cheers,) = tables(folder / "report.docx")["The CHEERS 2022 checklist"]
    assert cheers["No."].tolist() == [str(n) for n in range(1, 29)]
    where = dict(zip(range(1, 29), cheers["Reported in"], strict=True))
    assert where[20] == where[24] == "Uncertainty; Sensitivity"
    assert "Validation" not in where[17], "no cohort was compared"
    blank = [1, 4, 5, 6, 8, 12, 15, 18, 19, 21, 25, 26, 27, 28]
    assert [number for number, text in where.items() if not text] == blank


def test_users_text_stays_text(tmp_path):
    odd = "<w:p/> & =1+1 {PAGE} \x07\x0b 肝"
    model = mortal(exponential(1), name=odd, description=odd, strategies={"a": {"label": odd}})
    simulate(model, 10).save(tmp_path, report=False, docx=True)
    assert not (tmp_path / "report.html").exists()
    document, shown = docx.Document(tmp_path / "report.docx"), re.sub("[\x07\x0b]", "\ufffd", odd)
    assert document.paragraphs[0].text == document.tables[0].cell(1, 0).text == shown


WIDE = pd.DataFrame(
    [["drug", *(f"{n},345 (67)" for n in range(40))]],
    columns=["Category", *(f"ultrasound_{n}m_to_75" for n in range(40))],
)


def test_a_wide_table_is_continued_and_loses_nothing(tmp_path):
    path = written(tmp_path, [Grid(WIDE, "Costs.")])
    parts = [part.set_index("Category") for part in tables(path)["Costs"]]
    assert len(parts) > 4
    pd.testing.assert_frame_equal(pd.concat(parts, axis=1).reset_index(), WIDE)
    assert all(sum(c.width for c in t.columns) <= Mm(170.1) for t in docx.Document(path).tables)


def house_template(path):
    """A German .dotx with a cover, a header, sample text, a landscape annex and few styles."""
    document = docx.Document()
    for style in list(document.styles):
        if style.name not in ("Normal", "Heading 1", "Heading 2"):
            style.delete()
    document.styles["Normal"].font.name = "Liberation Sans"
    first, second = document.styles["Heading 1"], document.styles["Heading 2"]
    first.style_id, first.font.size = "berschrift1", Pt(19)
    second.style_id, second.name = "berschrift2", "Überschrift 2"
    document.sections[0].header.paragraphs[0].text = "Institut"
    document.sections[0].footer.paragraphs[0].text = "Seite "
    add_field(document.sections[0].footer.paragraphs[0], "PAGE", "1")
    document.add_paragraph("Deckblatt")
    document.add_page_break()
    document.add_paragraph("Beispieltext")
    annex = document.add_section()
    annex.orientation, annex.page_width, annex.page_height = WD_ORIENT.LANDSCAPE, Mm(297), Mm(210)
    document.save(plain := path.with_suffix(".docx"))
    return retyped(plain, path, b"wordprocessingml.template.main")


def retyped(source, path, kind):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"wordprocessingml.document.main", kind))
    return path


def test_a_template_gives_its_styles_cover_and_header_and_is_given_what_it_lacks(tmp_path):
    blocks = [Text("Part", "heading"), Text("Mind.", "warning"), Grid(WIDE.iloc[:, :3], "Costs.")]
    document = docx.Document(written(tmp_path, blocks, house_template(tmp_path / "house.dotx")))
    styles = {p.text: p.style for p in document.paragraphs}
    assert next(iter(styles)) == "Deckblatt" and "Beispieltext" not in styles
    assert (styles["Results"].style_id, styles["Results"].font.size) == ("berschrift1", Pt(19))
    assert styles["Part"].name == "Überschrift 2"
    assert styles["Table 1. Costs"].name == "Caption"
    assert styles["Mind."].base_style.font.name == "Liberation Sans"
    (page,) = document.sections
    assert page.page_width < page.page_height
    assert page.header.paragraphs[0].text == "Institut"
    assert [p.text for p in page.footer.paragraphs] == ["Seite 1"]


def test_an_earlier_report_serves_as_a_template(folder, tmp_path):
    document = docx.Document(path := written(tmp_path, [Text("New.")], folder / "report.docx"))
    assert [p.text for p in document.paragraphs if p.text] == [
        *("A title", "Contents", "Results", "Results", "New.")
    ]
    assert not [name for name in zipfile.ZipFile(path).namelist() if "media" in name]


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("missing", "there is no such file"),
        ("text", "this is not a Word document or template"),
        ("workbook", "this is not a Word document or template"),
        ("cut", "or it is damaged"),
        ("old", "an old format"),
        ("macros", "may hold macros"),
        ("label", "less than 10 cm"),
    ],
)
def test_a_bad_template_is_refused_before_anything_is_simulated(cli, tmp_path, kind, cause):
    path, good = tmp_path / "house.docx", tmp_path / "good.docx"
    document = docx.Document()
    document.save(good)
    document.sections[0].page_width = Mm(120)
    {
        "missing": lambda: None,
        "text": lambda: path.write_text("Our style"),
        "workbook": lambda: retyped(good, path, b"spreadsheetml.sheet.main"),
        "cut": lambda: path.write_bytes(good.read_bytes()[:9000]),
        "old": lambda: path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600)),
        "macros": lambda: retyped(good, path, b"ms-word.document.macroEnabled.main"),
        "label": lambda: document.save(path),
    }[kind]()
    out = tmp_path / "out"
    result = cli("psa", SCENARIOS / "illness_death.yaml", "--template", path, "--out", out)
    assert result.status == 2 and cause in result.err and "house.docx" in result.err
    assert not out.exists()


def test_every_command_with_a_workbook_has_a_word_report():
    from typer.main import get_command

    from microsim.cli import app

    flags = [{p.name for p in command.params} for command in get_command(app).commands.values()]
    assert sum("xlsx" in own for own in flags) >= 8
    assert all({"docx", "template"} <= own for own in flags if "xlsx" in own)


@pytest.mark.slow
@needs_office
def test_libreoffice_shows_every_cell_within_the_margins(cli, tmp_path):
    template = house_template(tmp_path / "house.dotx")
    size = ["--patients", 20, "--replications", 2, "--jobs", 1, "--no-report"]
    scenario = SCENARIOS / "arthritis_sequences.yaml"
    assert cli("run", scenario, *size, "--template", template, "--out", tmp_path).status == 0
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [OFFICE, profile, "--headless", "--convert-to", "pdf", "report.docx"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=300)
    starts, pages = [], PdfReader(tmp_path / "report.pdf").pages

    def note(text, transform, matrix, *_):
        starts.extend([matrix[4] + transform[4]] * bool(text.strip()))

    text = re.sub(r"\s", "", "".join(page.extract_text(visitor_text=note) for page in pages))
    assert max(starts) < pages[0].mediabox.width - Mm(25).pt
    assert f"Seite{len(pages)}" in text
    for parts in tables(tmp_path / "report.docx").values():
        for cell in (cell for part in parts for cell in [*part, *part.to_numpy().flat]):
            assert not re.fullmatch(r"[-\d,. ()]+|[A-D_]+", cell) or cell.replace(" ", "") in text


@pytest.mark.parametrize("length", [18, 24, 32])
def test_a_long_name_beside_many_numbers_has_room_to_stay_whole(tmp_path, length):
    cells = {"Strategy": ["a" * length], "Status": ["dominated"], "Comparator": ["b" * length]}
    cells |= {f"Incremental {number}": ["1,234"] for number in range(7)}
    for table in docx.Document(written(tmp_path, [Grid(pd.DataFrame(cells), "", 3)])).tables:
        name = table.cell(1, 0)
        size = name.paragraphs[0].runs[0].font.size or Pt(8.5)
        assert name.width >= 0.5 * size * length + Pt(6)
