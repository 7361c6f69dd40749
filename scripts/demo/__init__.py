"""The program that composes and renders the demo dataset."""
