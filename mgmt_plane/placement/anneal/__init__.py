"""The default solver: annealing over small steps and over redrawn domains, scored incrementally."""
