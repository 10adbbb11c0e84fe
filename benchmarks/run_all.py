"""Run the benchmarks on the public tables, and print the manual's tables.

    python benchmarks/run_all.py [NAME ...]

Each runs in a process of its own, so one that fails does not stop the others. All of them
take some hours on two cores, mostly for the rivals, and speed.py needs 16 GB.
"""

import argparse
import subprocess
import sys
from pathlib import Path

#: In the manual's order, with the arguments behind its figures.
COMMANDS = (
    "quality",
    "microbes",
    "clusters",
    "orders",
    "designs",
    "labels --only baron_mouse cellbench_rnamix li_celllines packer_embryo "
    "pancreas_2tech pbmc_3chem",
    "conditions",
    "gene_sets",
    "ambient",
    "barcodes",
    "doublets",
    "markers",
    "differences",
    "denoising --only baron_human1 cellbench_rnamix pbmc3k",
    "denoising --batches --only packer_embryo pancreas_2tech pbmc_3chem",
    "speed",
    "reading",
    "paper",
)


def main():
    names = list(dict.fromkeys(command.split()[0] for command in COMMANDS))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    chosen = parser.parse_args().names or names
    if not set(chosen) <= set(names):
        parser.error(f"the benchmarks are {', '.join(names)}")
    failed = []
    for name, *arguments in map(str.split, COMMANDS):
        if name in chosen:
            print(f"\n## {' '.join([name, *arguments])}\n", flush=True)
            script = Path(__file__).with_name(f"{name}.py")
            if subprocess.run(
                [sys.executable, script, *arguments], check=False
            ).returncode:
                failed.append(name)
    if failed:
        sys.exit(f"These failed, for the causes printed above: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
