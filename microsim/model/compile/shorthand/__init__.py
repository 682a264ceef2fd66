"""Parts of a scenario that stand for several others, and are written out before it is bound."""
