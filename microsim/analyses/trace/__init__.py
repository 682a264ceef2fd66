"""`trace`: one patient's history under each strategy."""
