"""Plain torch networks. A classifier maps pictures (batch, rows, frames) to logits."""
