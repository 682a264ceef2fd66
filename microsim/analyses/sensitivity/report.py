"""The part of a report that shows which inputs the answer turns on."""

from __future__ import annotations

from microsim.analyses.base_case.doubts import explained
from microsim.analyses.sensitivity import words
from microsim.analyses.sensitivity.plots import MOST_BARS, plot_grid, plot_tornado, tornado_bars
from microsim.model import Model
from microsim.model.inputs import Kind
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.style import panels

_MOST_FIGURES = 4


def sensitivity_blocks(model: Model, tables: words.Tables, spread: float | None) -> list[Block]:
    blocks: list[Block] = [*map(Text, words.findings(model, tables, spread))]
    strategies = words.focus(model)[0][:_MOST_FIGURES]
    against = f" against {model.compared[0]}" if len(model.compared) > 1 else ""
    if (table := tables.get("one_way")) is not None:
        count = table["parameter"].nunique()
        named = model.named_inputs.keys() & set(table["parameter"])
        caption = "Tornado diagram: each input is set to its low and then its high value."
        if any(group.distribution == "dirichlet" for group in model.uncertainty):
            caption += " The shares of a Dirichlet distribution move together."
        if any(model.named_inputs[n].kind is Kind.COEFFICIENT for n in named):
            caption += " A fit's coefficients are shown on the scale on which they were fitted."
            caption += f" {words.PART_OF_A_CURVE}"
        if count > MOST_BARS:
            caption += f" The {MOST_BARS} widest of {count} bars are shown."
        deciding = [None] if words.choice(tables) and len(model.compared) > 2 else []
        for number, strategy in enumerate([*deciding, *strategies], 1):
            figure, (ax,) = panels(1)
            figure.set_size_inches(9.5, 1.3 + 0.34 * min(count, MOST_BARS))
            plot_tornado(model, tables, strategy, ax)
            blocks.append(Picture(f"tornado_{number}", figure, caption))
        order = tornado_bars(model, tables, [*deciding, *strategies][0]).swings.index
        table = table.set_index("parameter").loc[order].reset_index()
        cells = words.outcome_cells(model, table, {"parameter": "Parameter", "value": "Value"})
        caption = explained(f"One-way results{against}, widest bar first", cells)
        blocks.append(Grid(cells, caption, folded=True))
        if len(cells := words.left_out_cells(model, table, spread)):
            blocks.append(Grid(cells, "The inputs that the tornado leaves out", 2, folded=True))
    if (table := tables.get("grid")) is not None:
        for number, strategy in enumerate(strategies, 1):
            figure, (ax,) = panels(1)
            plot_grid(model, tables, strategy, ax)
            blocks.append(
                Picture(f"grid_{number}", figure, "The result at each point of the grid.")
            )
        cells = words.outcome_cells(model, table, words.grid_labels(table))
        caption = explained(f"Results over the grid{against}", cells)
        blocks.append(Grid(cells, caption, folded=len(cells) > 30))
    if (table := tables.get("swap")) is not None:
        caption = (
            f"Results{against}, starting from the present inputs and changing one more at each "
            "step. The changes add up, so the last step has them all."
        )
        cells = words.outcome_cells(model, table, words.SWAP_LABELS)
        blocks.append(Grid(cells, explained(caption, cells)))
    return blocks
