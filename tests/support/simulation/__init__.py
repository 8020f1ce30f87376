"""The real daemon and the real controllers' logic, on fake switches and a virtual clock. Needs no root."""
