"""Settings that choose among the paper's variants."""

from pydantic import BaseModel


class VariantSettings(BaseModel):
    adjust_spot: bool = False
