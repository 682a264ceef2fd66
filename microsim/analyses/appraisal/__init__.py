"""What reviewers ask of an extrapolation. It joins the tables and the report of a run."""
