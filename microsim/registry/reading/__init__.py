"""Load a study's people and records into a scratch database, and check them."""
