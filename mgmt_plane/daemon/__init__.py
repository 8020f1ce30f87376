"""The slot loop, and how it drives a network of real controllers."""
