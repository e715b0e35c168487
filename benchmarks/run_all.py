"""Run every benchmark, or those whose topics are named, and print each figure beside its target."""

import importlib
import sys
from pathlib import Path

from harness import report


def main(topics: list[str]) -> int:
    known = sorted(
        path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*")
    )
    if unknown := set(topics) - set(known):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. The topics are: {', '.join(known)}.")
    met = True
    for topic in topics or known:
        print(f"\n{topic}")
        met &= report(importlib.import_module(f"bench_{topic}").measure())
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
