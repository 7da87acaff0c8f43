"""Templates, scripts and data into one page that needs nothing else."""

import dataclasses
import json
import math
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from lvdist.wording import counted

_DIGITS = 6
_TEMPLATES = Path(__file__).with_name("templates")


def render(template: str, data: dict[str, Any], scripts: list[str], **context: Any) -> str:
    """`data` reaches the scripts as `DATA`. A page without scripts leaves plotly.js out too."""
    sources = [_own(name) for name in ["charts.js", *scripts]] if scripts else []
    # No "<" in the data, so that no text of a user's can end its element.
    encoded = json.dumps(_plain(data), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return (
        _environment()
        .get_template(template)
        .render(
            style=_own("page.css"),
            data=Markup(encoded),
            scripts=[_plotly(), *sources] if sources else [],
            version=version("lvdist"),
            **context,
        )
    )


def _own(name: str) -> Markup:
    return Markup((_TEMPLATES / name).read_text(encoding="utf-8"))


def _plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())


def _plain(value: Any) -> Any:
    """For JSON: numbers to six digits, and null for NaN."""
    if isinstance(value, float):
        return float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return _plain(vars(value)) if dataclasses.is_dataclass(value) else value


def _figure(value: float, form: str) -> str:
    return format(value, form).replace("-", "−") if math.isfinite(value) else "–"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "counted": counted}
    return environment
