"""Settings of the ensemble Kalman filter."""

from pydantic import BaseModel


class EnkfSettings(BaseModel):
    seed: int = 0
