"""The terms of a workbook's formulas, what they are called, and what they come to."""
