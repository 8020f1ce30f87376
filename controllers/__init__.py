"""The OpenFlow controller. It knows the management plane only by its HTTP messages."""
