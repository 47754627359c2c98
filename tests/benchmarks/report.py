"""Timing, child processes, and tables in Markdown."""

import json
import os
import subprocess
import sys
import time


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def child(script, *arguments, prefix=(), **environment):
    """Wall seconds, peak resident GB, and the JSON on the last line of a script's output."""
    environment = os.environ | environment | {"STARTED": str(time.time())}
    start = time.perf_counter()
    command = [*prefix, sys.executable, script, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        output = process.stdout.read()
    seconds = time.perf_counter() - start
    assert process.returncode == 0, output
    result = json.loads(output.splitlines()[-1])
    return seconds, result.pop("peak"), result


def answer(**result):
    """End a child script."""
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-9
    if sys.platform == "linux":  # there ru_maxrss starts at the parent's
        with open("/proc/self/status") as status:  # noqa: PTH123
            peak = next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024e-9
    print(json.dumps(result | {"peak": peak}), flush=True)


def table(title, *headings):
    print(f"\n### {title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells):
    text = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(text)} |", flush=True)
