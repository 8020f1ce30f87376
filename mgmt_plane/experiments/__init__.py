"""Many runs at once: comparisons, sweeps and the paper's evaluation, with their tables and figures."""
