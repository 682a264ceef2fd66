"""`compare`: the results of several scenarios, side by side."""
