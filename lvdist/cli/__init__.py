"""Arguments in, tables out. Commands import heavy packages only when they run."""

import gc
import pkgutil
import sys
from importlib import import_module

import typer

from lvdist.cli import commands
from lvdist.errors import LvdistError
from lvdist.flows.garbage import collect_rarely
from lvdist.flows.loopback import bypass_proxy_for_loopback

WRONG_CALL = 2


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Dupire local-volatility surfaces from option quotes.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(import_module("lvdist").__version__)
        raise typer.Exit


def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
) -> None:
    """Options that come before any command."""


def main() -> None:
    collect_rarely()
    bypass_proxy_for_loopback()
    try:
        build_app()(prog_name="lvdist")
    except LvdistError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(WRONG_CALL)
    finally:
        gc.freeze()  # or the exit would search every object once more
