"""Settings of the default method."""

from pydantic import BaseModel, Field


class TikhonovSettings(BaseModel):
    """Each weight multiplies the default weight of one of the paper's penalties."""

    prior_weight: float = Field(
        default=1.0, ge=0, description="Multiplies the pull towards the prior, which tames the wings."
    )
    tau_weight: float = Field(
        default=1.0, ge=0, description="Multiplies the penalty on changes from one expiry to the next."
    )
    y_weight: float = Field(
        default=1.0, gt=0, description="Multiplies the penalty on roughness across strikes."
    )
