"""Set up and run the tests on a machine that has only Python and pip. Arguments go to pytest."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# The programs that some tests drive, their Debian packages, and what is skipped without them.
TOOLS = {
    "tshark": ("tshark", "the Wireshark plugin, and the comparison with Wireshark's decoding"),
    "luacheck": ("lua-check", "the lint of the plugin"),
    "ip": ("iproute2", "live capture, which also needs root"),
    "wireshark": ("wireshark xvfb xdotool", "the plugin in Wireshark's own window"),
    "ptp4l": ("linuxptp", "gPTP between real stations, which also needs root"),
    "chromium": ("chromium chromium-driver", "the HTML report in a browser"),
}


def succeeds(*command, **options):
    return subprocess.run([str(word) for word in command], cwd=ROOT, check=False, **options).returncode == 0


def install_package():
    # Debian's Python can make an environment but cannot put pip into it, so the pip outside does the installing.
    venv, pip = (sys.executable, "-m", "venv", VENV), (sys.executable, "-m", "pip", "--python", PYTHON)
    if not PYTHON.exists() and not succeeds(*venv, capture_output=True):
        succeeds(*venv, "--without-pip")
    if succeeds(PYTHON, "-m", "pip", "--version", capture_output=True):
        pip = (PYTHON, "-m", "pip")
    if not succeeds(*pip, "install", "--quiet", "--disable-pip-version-check", "--editable", ".[test]"):
        sys.exit("The package could not be installed; pip's message is above.")


def install_tshark():
    """Install it where that needs no password."""
    if shutil.which("tshark") or not shutil.which("apt-get"):
        return
    root = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if root and not (shutil.which("sudo") and succeeds(*root, "true", capture_output=True)):
        return
    print("Installing tshark with apt-get.", flush=True)
    apt = [*root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    succeeds(*apt, "update")
    succeeds(*apt, "install", "-y", "--no-install-recommends", "tshark", stdout=subprocess.DEVNULL)


def main():
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("avdecc-analyze needs Python 3.11 or later.")
    install_package()
    install_tshark()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command that a test starts would compile the package
    passed = succeeds(PYTHON, "-m", "pytest", "-q", "-n", "auto", *sys.argv[1:])
    for program, (packages, tests) in TOOLS.items():
        if not shutil.which(program):
            print(f"Skipped for want of {program}: {tests}. On Debian or Ubuntu: sudo apt-get install {packages}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
