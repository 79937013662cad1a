"""Run the benchmarks, each in a process of its own, and print their Markdown tables."""

import argparse
import subprocess
import sys

SUBJECTS = [
    *("general", "laws", "scaling", "cluster", "models", "nested"),
    *("credit", "credit_models", "diffusion", "levy", "tails"),
    *("market", "backtest", "reading"),
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("subjects", nargs="*", metavar="SUBJECT", help=", ".join(SUBJECTS))
parser.add_argument("--quick", action="store_true", help="small sizes and noisy figures")
args = parser.parse_args()
if unknown := set(args.subjects) - set(SUBJECTS):
    parser.error(f"no benchmark {min(unknown)!r}; choose from {', '.join(SUBJECTS)}")
commands = [[sys.executable, "-m", f"benchmarks.{name}"] for name in args.subjects or SUBJECTS]
sys.exit(max(abs(subprocess.call(command + ["--quick"] * args.quick)) for command in commands))
