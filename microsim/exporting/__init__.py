"""Hand a model over as a live Excel workbook."""
