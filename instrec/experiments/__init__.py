"""Many runs at once: a paper's tables, sweeps, and comparisons."""
