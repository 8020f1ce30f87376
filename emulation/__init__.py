"""The emulated constellation: Mininet nodes, delayed links and the load generator."""
