"""Settings of the ensemble Kalman filter, and of error bars."""

from pydantic import BaseModel, Field


class EnkfSettings(BaseModel):
    error_bars: bool = Field(
        default=False,
        description="Store `local_vol_sd` for the Tikhonov method too, from its Gauss–Newton posterior. "
        "The EnKF always stores it.",
    )
    members: int = Field(
        default=128,
        ge=96,
        le=2048,
        description="Size of the EnKF's ensemble. More members give steadier error bars, and take longer.",
    )
    seed: int = Field(
        default=0,
        ge=0,
        description="Seed of the EnKF's random draws. One seed gives one surface, on any number of workers.",
    )
    coarse_members: bool = Field(
        default=False,
        description="Solve the EnKF's members on a mesh half as fine, and allow for the error that makes "
        "(Calvetti, Ernst and Somersalo).",
    )
