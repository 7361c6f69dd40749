"""What a training command leaves behind: its folder, checkpoints, results and W&B run."""
