"""Instrument identification from individual partials (Barbedo and Tzanetakis 2010)."""
