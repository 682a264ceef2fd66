"""`voi`: what perfect information and each proposed study are worth to a population."""
