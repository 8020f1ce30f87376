"""Gives each link its delay, rate and loss: by netem in the kernel, or by a relay process."""
