"""Install the oldest release of every dependency that pyproject.toml allows, and run the tests.

Any further arguments go to pytest.
"""

import argparse
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def pins() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = [*project["dependencies"], *(one for extra in extras.values() for one in extra)]
    bounds = filter(None, (re.match(r"([\w-]+)(?:\[.*])?>=([\d.]+)", one) for one in wanted))
    return sorted({f"{one[1]}=={one[2]}" for one in bounds})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/lower-bounds"))
    options, for_pytest = parser.parse_known_args()
    subprocess.run([sys.executable, "-m", "venv", options.out], check=True)
    (constraints := options.out.resolve() / "constraints.txt").write_text("\n".join(pins()))
    python = options.out.resolve() / "bin/python"
    install = "pip", "install", "--quiet", "--constraint", constraints, "--editable", ".[dev]"
    for words in (install, ("pytest", *(for_pytest or ("-n", "2", "--dist", "loadfile")))):
        if status := subprocess.run([python, "-m", *words], cwd=ROOT).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main()
