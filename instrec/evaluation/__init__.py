"""Metrics, the scoring of labelled clips, and the check for clips that a model has seen."""
