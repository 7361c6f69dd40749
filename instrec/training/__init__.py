"""Recipes, the LightningCLI that runs them, and the run folder."""
