"""Simulate the targets of hcc_surveillance.yaml, and print them as its `validation`.

They are what one study of 600 patients with no surveillance saw in ten years, at the values in
TRUTH. data/hcc_surveillance_posterior.csv is the posterior.csv of the command in the manual.
"""

from pathlib import Path

import microsim

TRUTH = {"onset": 0.025, "doubling": 5, "incidental": 0.12}
SCENARIO = Path(__file__).parents[1] / "hcc_surveillance.yaml"

study = microsim.run(
    SCENARIO, set=TRUTH, strategies="none", patients=600, replications=1, seed=2026, jobs=1
)
stays = study.stays.query("process == 'tumour' and `from` in ('none', 'early', 'advanced')")
found = stays[stays["to"].isin(["early_found", "advanced_found"]) & (stays["stop"] < 10)]

print("incidence:")
for first, last in ((0, 2), (2, 4), (4, 7), (7, 10)):
    years = (stays["stop"].clip(first, last) - stays["start"].clip(first, last)).sum()
    events = found["stop"].between(first, last, inclusive="left").sum()
    print(f"  - {{from: {first}, to: {last}, events: {events}, person_years: {years:.0f}}}")
print("early_share:")
early = (found["to"] == "early_found").sum()
print(f"  - {{from: 0, to: 10, events: {early}, n: {len(found)}}}")
print("hidden:")
there = stays[(stays["start"] <= 10) & (stays["stop"] > 10)]
print(f"  - {{at: 10, events: {(there['from'] != 'none').sum()}, n: {len(there)}}}")
