"""From audio to names: windows, scores, aggregation, thresholds, and the model file."""
