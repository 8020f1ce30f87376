"""The HTTP surface: the operator's API, its metrics, access control and the server."""
