"""Settings for turning a chain into observations."""

from pydantic import BaseModel, ConfigDict


class MarketSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
