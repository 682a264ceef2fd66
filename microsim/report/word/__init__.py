"""A report as a Word document, from the same page as the HTML report."""
