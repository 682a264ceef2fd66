"""Values that follow a running clock: their smooth pieces, integrals and inverses."""
