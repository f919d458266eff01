"""Sets up whatever is missing (uv, then the locked dependencies) and runs one thing.

python3 run.py demo [OPTIONS]    the server, with two real indices loaded and fitted
python3 run.py test [OPTIONS]    the tests; options go to pytest
python3 run.py COMMAND...        any command in the project's environment, such as volcast
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
TOOLS = ROOT / ".tools"
SHORTHANDS = {
    "demo": ["volcast", "serve", "--demo"],
    "test": ["pytest", "-n", "auto", "--maxprocesses=4", "--dist=worksteal"],
}


def find_uv() -> "str | None":
    folders = [TOOLS / "bin", TOOLS / "Scripts", os.environ.get("PATH", "")]
    return shutil.which("uv", path=os.pathsep.join(map(str, folders)))


def install_uv() -> str:
    print(f"Installing uv into {TOOLS}", file=sys.stderr)
    # Some Pythons come without pip, and others without what a virtual environment needs.
    os.environ.setdefault("PIP_ROOT_USER_ACTION", "ignore")
    pip = ["-m", "pip", "install", "--quiet", "uv"]
    own_python = str(TOOLS / ("Scripts" if os.name == "nt" else "bin") / "python")
    ways = (
        [[sys.executable, *pip, "--upgrade", "--target", str(TOOLS)]],
        [[sys.executable, "-m", "venv", str(TOOLS)], [own_python, *pip]],
    )
    for steps in ways:
        if all(subprocess.run(step).returncode == 0 for step in steps) and find_uv():
            return str(find_uv())
    sys.exit(
        "Could not install uv. Install pip for this Python (on Debian: apt install python3-pip), "
        "or uv itself, and run this again."
    )


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    first, *rest = sys.argv[1:]
    if first == "test":
        os.chdir(ROOT)
    uv = find_uv() or install_uv()
    program = SHORTHANDS.get(first, [first])
    options = ["--frozen", "--project", str(ROOT)]
    if program[0] == "volcast":
        options.append("--no-dev")
    if (ROOT / ".venv").exists():
        options.append("--no-compile-bytecode")  # Or uv checks every file again at each start.
    else:
        print("Installing the dependencies, once. This takes a minute or two.", file=sys.stderr)
    command = [uv, "run", *options, *program, *rest]
    if os.name == "nt":
        sys.exit(subprocess.run(command).returncode)
    os.execv(uv, command)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
