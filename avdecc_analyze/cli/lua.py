"""`lua`: the Wireshark plugin."""

import os
import sys

import click

from avdecc_analyze.cli.group import Refusal, complain
from avdecc_analyze.cli.outputs import Outputs
from avdecc_analyze.wireshark import install as installer
from avdecc_analyze.wireshark import profile
from avdecc_analyze.wireshark.generate import generate


@click.command()
@click.option("--install", is_flag=True, help="Give your Wireshark the plugin and the Milan profile.")
@click.option("--uninstall", is_flag=True, help="Remove them.")
@click.option("--output", metavar="FILE", help="Write the plugin to FILE instead; - is standard output.")
def lua(install: bool, uninstall: bool, output: str | None) -> None:
    """Install the Wireshark plugin, or write it to a file."""
    if install + uninstall + (output is not None) != 1:
        raise click.UsageError("Give one of --install, --uninstall and --output FILE.")
    if output is not None:
        outputs = Outputs({"--output": output})
        with outputs.whole("--output") as file:
            file.write(generate().encode())
        if not outputs.takes_stdout:
            click.echo(f"Wrote {output}.")
    else:
        try:
            click.echo((installer.install if install else installer.uninstall)(installer.plugin_path()))
        except installer.ForeignFileError as error:
            raise Refusal(str(error)) from None
        for line in (profile.install if install else profile.uninstall)(installer.profile_path()):
            click.echo(line)
    if install and sys.platform != "win32" and os.geteuid() == 0:
        complain("as root, Wireshark 4.4 and later load no Lua: install and run it as an ordinary user")
