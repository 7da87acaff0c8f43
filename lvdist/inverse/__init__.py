"""From observations to a calibration."""
