"""Seeded Monte Carlo programs that make the null tables which ship in the wheel."""
