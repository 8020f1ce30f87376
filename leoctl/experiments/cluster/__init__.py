"""Spreads runs over a Dask cluster. `dispatch` runs beside the user, `worker` in Dask, `player` under it."""
