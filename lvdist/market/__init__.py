"""From a chain to observations: forwards, early exercise, cleaning, noise, completion."""
