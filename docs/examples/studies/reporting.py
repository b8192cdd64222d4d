"""What the studies share: their command line, and tables in Markdown."""

import argparse


def arguments(description, nrep, **extra):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--nrep", type=int, default=nrep, help="replicates at each setting")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers")
    for name, options in extra.items():
        parser.add_argument(f"--{name}", **options)
    return parser.parse_args()


def print_row(*cells):
    shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(shown), "|", flush=True)


def print_header(*names):
    print_row(*names)
    print("|---" * len(names) + "|")


def percent(share):
    return f"{100 * share:.1f}"
