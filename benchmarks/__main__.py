"""Run every benchmark of speed and size, one after another. It takes about an hour.

    python -m benchmarks [NAME ...]

Exits with 1 if any of them misses a target.
"""

import argparse
import subprocess
import sys

NAMES = ("solve", "step", "live", "memory", "year")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    missed = []
    for name in parser.parse_args().names or NAMES:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            missed.append(name)
    sys.exit(f"\nShort of a target: {', '.join(missed)}." if missed else 0)


if __name__ == "__main__":
    main()
