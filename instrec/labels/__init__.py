"""Labelled clips: how they are listed from folders and tables, and recognised again. No torch."""
