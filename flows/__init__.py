"""Prefect flows and the Dask fan-out."""
