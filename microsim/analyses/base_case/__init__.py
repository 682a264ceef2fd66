"""`run`: survival, costs, QALYs and cost-effectiveness at the stated parameter values."""
