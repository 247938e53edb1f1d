"""Runs the real program, and makes small captures for it."""

import json
import os
import subprocess
import sys

from avdecc_analyze.protocol.aem.commands import Name
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from tests.scenario import Net
from tests.support import ROOT, SAMPLES

PROGRAM = [sys.executable, "-m", "avdecc_analyze"]
ENUMERATE, BIND = SAMPLES / "milan-enumerate.pcapng", SAMPLES / "milan-bind-unbind.pcapng"
RULE = "adp-entity-model-id"
_UNSET = ("NO_COLOR", "FORCE_COLOR", "COLUMNS", "PYTHONUNBUFFERED")
ENVIRONMENT = {k: v for k, v in os.environ.items() if k not in _UNSET} | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}


def run(*arguments, status=0, env=None, **how):
    """The finished process, with its output as text in `out` and `err`."""
    how = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 60, **how}
    done = subprocess.run([*PROGRAM, *map(str, arguments)], env=ENVIRONMENT | (env or {}), check=False, **how)
    done.out, done.err = (done.stdout or b"").decode(errors="replace"), (done.stderr or b"").decode()
    assert "Traceback" not in done.err, done.err
    assert done.returncode == status, done.err
    return done


def start(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*PROGRAM, *map(str, arguments)], env=ENVIRONMENT, **pipes)


def report(*arguments, **how):
    return json.loads(run(*arguments, "--json", "-", **how).stdout)


def refusal(*arguments, **how):
    """The one line with which the program refuses."""
    done = run(*arguments, status=2, **how)
    assert not done.out
    (line,) = done.err.splitlines()
    return line.removeprefix("avdecc-analyze: ")


def christen(device, name):
    question = Name(descriptor_type=DescriptorType.ENTITY, name=name)
    return device.net.controller.ask(device, AemCommand.SET_NAME, question)


def faulty(*names):
    """A network of Milan devices with these names, each of which breaks RULE in its first frame."""
    net = Net()
    for name in names:
        christen(net.milan(entity_model_id=0), name)
    return net


def saved(net, path):
    path.write_bytes(net.pcap())
    return path
