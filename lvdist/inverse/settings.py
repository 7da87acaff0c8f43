"""Every calibration setting, in one flat object."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError, field_validator, model_validator

from lvdist.errors import SettingsError
from lvdist.market.settings import MarketSettings
from lvdist.wording import nearest

SPLINE_WEIGHTS = ("prior_weight", "tau_weight", "y_weight")
PRESET_ONLY = ("alpha0", "alpha1", "alpha2", "alpha3", "prior_vol", "mesh_tau_step", "mesh_y_step")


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


class VariantSettings(BaseModel):
    weight_rule: Literal["fixed", "discrepancy", "l-curve"] = Field(
        default="fixed",
        description="How to balance the quotes against the penalties: with the weights as set, "
        "or rescaled for each chain by the discrepancy principle or the L-curve.",
    )
    completion: Literal["none", "kahale", "linear"] = Field(
        default="none",
        description="Fill the gaps between quotes by this interpolation before fitting.",
    )
    adjust_spot: bool = Field(default=False, description="Treat the spot as uncertain, and fit it too.")
    spot_search: Literal["joint", "alternate"] = Field(
        default="joint",
        description="Solve for spot and surface together; or then go on in turns, as the paper does, "
        "with the chosen method.",
    )
    alpha4: float = Field(
        default=0.0, ge=0, description="Weight of the change in the payoff that a change of spot makes."
    )
    alpha5: float | None = Field(
        default=None,
        ge=0,
        description="Weight of (spot / observed spot − 1)². By default 1 / one day's variance.",
    )
    preset: Literal["none", "paper", "paper-commodity"] = Field(
        default="none",
        description="The paper's Tikhonov method as printed, on a uniform mesh; "
        "paper-commodity adds its rules for options on futures.",
    )
    alpha0: float | None = Field(
        default=None,
        gt=0,
        description="Preset: weight of the misfit in price / spot. By default 1 / mean squared noise.",
    )
    alpha1: float | None = Field(
        default=None, ge=0, description="Preset: weight of the distance from a0. By default Δτ Δy / a0²."
    )
    alpha2: float | None = Field(
        default=None, gt=0, description="Preset: weight of the roughness in tau. By default Δτ Δy / a0²."
    )
    alpha3: float | None = Field(
        default=None, gt=0, description="Preset: weight of the roughness in y. By default Δτ Δy / a0²."
    )
    prior_vol: float | None = Field(
        default=None,
        gt=0,
        le=10,
        description="Preset: the vol of the prior, a0 = prior_vol² / 2. By default the median at the money.",
    )
    mesh_tau_step: float | None = Field(
        default=None, gt=0, description="Preset: Δτ in years. By default sized to the chain."
    )
    mesh_y_step: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Preset: Δy, on the paper's −5 ≤ y ≤ 5. By default both are sized to the chain.",
    )

    @model_validator(mode="after")
    def _check_preset(self) -> Self:
        if self.preset == "none":
            idle = [name for name in PRESET_ONLY if getattr(self, name) is not None]
            if idle:
                raise ValueError(f'{idle[0]} belongs to the paper\'s preset: set preset = "paper" as well')
        elif getattr(self, "method", "tikhonov") != "tikhonov":
            raise ValueError(f'preset "{self.preset}" is a Tikhonov method: drop the preset or the method')
        elif getattr(self, "error_bars", False):
            raise ValueError(f'preset "{self.preset}" gives no error bars: drop the preset or error_bars')
        elif getattr(self, "split_strip", False) or getattr(self, "events", ()):
            raise ValueError(
                f'preset "{self.preset}" has one even mesh in tau: drop it, or events and split_strip'
            )
        elif any(getattr(self, name, 1) != 1 for name in SPLINE_WEIGHTS):
            raise ValueError(
                f'preset "{self.preset}" takes alpha1 to alpha3, not {", ".join(SPLINE_WEIGHTS)}'
            )
        return self


class TimeSettings(BaseModel):
    events: tuple[dt.date, ...] = Field(
        default=(),
        description="Days that carry extra variance, such as [2026-01-28]. For news after the close, "
        "name the next trading day.",
    )

    @field_validator("events", mode="before")
    @classmethod
    def _one_or_many(cls, events: Any) -> Any:
        return [events] if isinstance(events, str | dt.date) else events

    @field_validator("events")
    @classmethod
    def _in_order(cls, events: tuple[dt.date, ...]) -> tuple[dt.date, ...]:
        return tuple(sorted(set(events)))


class Settings(MarketSettings, TimeSettings, TikhonovSettings, EnkfSettings, VariantSettings):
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
    return f"unknown setting {name!r}: did you mean {nearest(name, Settings.model_fields)!r}?"
