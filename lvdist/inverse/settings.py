"""Every calibration setting, in one flat object."""

import difflib
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, ValidationError

from lvdist.errors import SettingsError
from lvdist.inverse.enkf.settings import EnkfSettings
from lvdist.inverse.tikhonov_settings import TikhonovSettings
from lvdist.inverse.variant_settings import VariantSettings
from lvdist.market.settings import MarketSettings


class Settings(MarketSettings, TikhonovSettings, EnkfSettings, VariantSettings):
    """How to calibrate. The defaults need no change; `docs/settings.md` lists the rest."""

    method: Literal["tikhonov", "enkf"] = Field(
        default="tikhonov", description="Regularised least squares, or the ensemble Kalman filter."
    )


def settings_from(values: Mapping[str, Any]) -> Settings:
    """Like `Settings(**values)`, but a mistake is a `SettingsError` that says what to write instead."""
    try:
        return Settings(**values)
    except ValidationError as error:
        raise SettingsError("; ".join(_explain(problem) for problem in error.errors())) from None


def _explain(problem: Mapping[str, Any]) -> str:
    name = ".".join(str(part) for part in problem["loc"])
    if problem["type"] != "extra_forbidden":
        return f"{name} = {problem['input']!r}: {problem['msg']}" if name else problem["msg"]
    nearest = difflib.get_close_matches(name, Settings.model_fields, n=1, cutoff=0)
    return f"unknown setting {name!r}: did you mean {nearest[0]!r}?"
