"""Calibrations in and out of Zarr."""
