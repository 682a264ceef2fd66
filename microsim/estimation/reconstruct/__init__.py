"""`reconstruct`: patient-level data from a digitised Kaplan-Meier curve (Guyot et al. 2012)."""
