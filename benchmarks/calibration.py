"""Is a verdict as sure as it says? Many simulated logs with known rewards tell.

python benchmarks/calibration.py [LOGS [PART ...]]

Each part is a file of benchmarks/verdicts. Without a PART, all of them run.
"""

import argparse
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).with_name("verdicts")
PARTS = sorted(path.stem for path in FOLDER.glob("*.py") if path.stem != "harness")


def main():
    parser = argparse.ArgumentParser(description="Measure how often verdicts and intervals err.")
    parser.add_argument("logs", nargs="?", type=int, default=400, help="logs for each figure")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    for part in arguments.parts or PARTS:
        print(f"# {part}", flush=True)
        subprocess.run([sys.executable, FOLDER / f"{part}.py", str(arguments.logs)], check=True)


if __name__ == "__main__":
    main()
