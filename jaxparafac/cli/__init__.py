"""The command line: arguments in, results out. Only running a command imports JAX."""

import io
import sys
import warnings

from jaxparafac.cli.commands import app
from jaxparafac.errors import InputError
from jaxparafac.present.text import SPELL_OUT, printable


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _complain("Warning", message)
        try:
            # On Windows, Typer would turn a pattern such as "*.csv" into the files that match it.
            app(prog_name="jaxparafac", windows_expand_args=False)
        except (InputError, OSError) as error:
            _complain("Error", error)
            sys.exit(2)


def _complain(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)
