"""The value of research: simulated studies, and the one regression behind the EVPPI and EVSI."""
