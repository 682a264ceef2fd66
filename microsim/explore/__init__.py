"""`explore`: a page on which a reviewer changes a scenario's inputs and sees the answer."""
