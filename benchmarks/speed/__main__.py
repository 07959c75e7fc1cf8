"""Runs the rows, and prints a Markdown table."""

import argparse
import contextlib
import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import Peer, Row
from .worker import all_rows

ROOT = Path(__file__).parents[2]
Figures = dict[str, Any]


def environment(peer: Peer) -> str:
    """The Python of a virtual environment that holds the peer, made on first use."""
    key = hashlib.sha256(" ".join(peer.requirements).encode()).hexdigest()[:8]
    folder = ROOT / f".venv-peers-{key}"
    python = str(folder / "bin" / "python")
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *peer.requirements], check=True)
        (folder / "installed").touch()
    return python


def measure(python: str, *arguments: str) -> Figures | None:
    command = [python, "-m", "benchmarks.speed.worker", *arguments]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        reason = (done.stderr.strip().splitlines() or ["killed"])[-1]
        print(f"{' on '.join(arguments[1::-1])} failed: {reason}", file=sys.stderr)
        return None
    figures = json.loads(done.stdout.splitlines()[-1])
    print(*arguments[:2], figures, file=sys.stderr, flush=True)
    return figures


@contextlib.contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as spinner:
        try:
            yield
        finally:
            spinner.kill()


def compare(row: Row, options: argparse.Namespace) -> list[Figures]:
    """A result for the fastest peer, and one for each peer that has a target of its own."""
    peers = [(peer, measure(environment(peer), row.name, peer.name)) for peer in row.peers]
    peers = sorted(((p, f) for p, f in peers if f), key=lambda pair: pair[1]["warm"])
    results = []
    for peer, theirs in peers[:1] + [pair for pair in peers[1:] if pair[0].target]:
        goal = str(theirs["error"])
        if not (ours := measure(sys.executable, row.name, "float64", goal)):
            continue
        result = {"row": row.title, "peer": peer.name, "target": peer.target or row.target}
        result |= {"theirs": theirs, "ours": ours}
        if not options.quick and not results:
            result["float32"] = measure(sys.executable, row.name, "float32", goal)
        if options.busy and not results:
            with busy_core():
                result["busy"] = measure(sys.executable, row.name, "float64", goal)
        results.append(result)
    return results


def table_line(result: Figures) -> str:
    theirs, ours = result["theirs"], result["ours"]

    def warm(figures: Figures | None) -> str:
        if not figures:
            return ""
        return f"{figures['warm']:.3g}" + ("" if figures["error"] <= theirs["error"] else " †")

    ratio = theirs["warm"] / ours["warm"]
    cells = [
        result["row"],
        result["peer"],
        f"{theirs['warm']:.3g}",
        warm(ours),
        f"**{ratio:.{1 if ratio >= 0.1 else 2}f}×**",
        f"{result['target']:g}×" if result["target"] else "",
        ours["steps"],
        f"{theirs['first']:.3g} / {ours['first']:.3g}",
        f"{theirs['peak']:.0f} / {ours['peak']:.0f}",
        warm(result.get("float32")),
        warm(result.get("busy")),
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def draw(results: list[Figures], path: Path) -> None:
    import matplotlib.pyplot as plt

    ratios = [result["theirs"]["warm"] / result["ours"]["warm"] for result in results]
    figure, axes = plt.subplots(figsize=(8, 1 + 0.33 * len(results)), layout="constrained")
    labels = [f"{result['row']} ({result['peer']})" for result in results]
    colours = ["tab:blue" if ratio >= 1 else "tab:red" for ratio in ratios]
    bars = axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color=colours)
    axes.bar_label(bars, [f"{ratio:.2g}×" if ratio < 10 else f"{ratio:.0f}×" for ratio in ratios])
    axes.set(xscale="log", xlabel="peer's time / jaxsplit's, warm, at equal accuracy")
    axes.set_xlim(min(*ratios, 1) / 4, max(ratios) * 2)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.invert_yaxis()
    figure.savefig(path, dpi=100)


def main() -> None:
    rows = all_rows()
    parser = argparse.ArgumentParser(description="Time jaxsplit beside its peers.")
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(rows)}; by default all")
    parser.add_argument("--quick", action="store_true", help="leave out float32")
    parser.add_argument("--busy", action="store_true", help="also time with one core kept busy")
    parser.add_argument("--chart", type=Path, help="draw the ratios to this file")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(rows):
        parser.error(f"no such row: {', '.join(unknown)}")
    results = [r for name in options.rows or rows for r in compare(rows[name], options)]
    print(f"Seconds on {os.cpu_count()} cores. † did not reach the peer's accuracy.\n")
    print(
        "| work | peer | its time | jaxsplit | speed-up | aim | steps | first call, peer / ours "
        "| peak MB, peer / ours | float32 | one core busy |\n" + "|---" * 11 + "|"
    )
    print(*map(table_line, results), sep="\n")
    if options.chart:
        draw(results, options.chart)


if __name__ == "__main__":
    main()
