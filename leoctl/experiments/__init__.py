"""Does many runs at once, and makes their tables and figures: comparisons, sweeps, the paper's studies."""
