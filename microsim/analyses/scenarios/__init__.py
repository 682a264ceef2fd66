"""Scenario analyses: the base case beside each of a scenario's other assumptions."""
