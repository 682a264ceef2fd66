"""The sheets of a live workbook, and the file that holds them."""
