"""Many runs at once: a paper's tables, and comparisons."""
