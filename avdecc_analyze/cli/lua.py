"""`lua`: the Wireshark dissector."""

import os
import sys
from pathlib import Path

import click

from avdecc_analyze.cli.group import Refusal, complain
from avdecc_analyze.wireshark import install as installer
from avdecc_analyze.wireshark.generate import generate


@click.command()
@click.option("--install", is_flag=True, help="Put the dissector in your personal Wireshark plugin folder.")
@click.option("--uninstall", is_flag=True, help="Remove it from there.")
@click.option("--output", metavar="FILE", help="Write it to FILE instead; - is standard output.")
def lua(install: bool, uninstall: bool, output: str | None) -> None:
    """Install the Wireshark dissector, or write it to a file."""
    if install + uninstall + (output is not None) != 1:
        raise click.UsageError("Give one of --install, --uninstall and --output FILE.")
    if output == "-":
        click.echo(generate().encode(), nl=False)
    elif output is not None:
        Path(output).write_bytes(generate().encode())
        click.echo(f"Wrote {output}.")
    else:
        try:
            click.echo((installer.install if install else installer.uninstall)(installer.plugin_path()))
        except installer.ForeignFileError as error:
            raise Refusal(str(error)) from None
    if install and sys.platform != "win32" and os.geteuid() == 0:
        complain("as root, Wireshark 4.4 and later load no Lua: install and run it as an ordinary user")
