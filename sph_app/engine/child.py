"""Running a module of SPH in a process that can be killed, and that ends when this one does.

Not multiprocessing: it would pickle, and run the caller's unguarded script a second time.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

CHILD_FLAG = "--child"  # for a bundle, whose program is no interpreter


@contextmanager
def child_process(
    module: str, arguments: Sequence[str], output: int, **variables: str
) -> Iterator[subprocess.Popen]:
    """It calls the module's ``run_child`` with the arguments, and is killed when the block ends."""
    environment = os.environ | variables
    if getattr(sys, "frozen", False):
        command = [sys.executable, CHILD_FLAG]
    else:
        command = [sys.executable, "-P", "-m", __name__]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    with subprocess.Popen(
        [*command, module, *arguments],
        stdin=subprocess.PIPE,  # it closes when this process ends, in whatever way
        stdout=output,
        stderr=output,
        env=environment,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def serve(module: str, *arguments: str) -> None:
    """The child's side. The module may have a ``clean_up``, for when the parent has gone."""
    # On Windows a waiting read blocks every other use of its handle, and libraries that are being
    # loaded ask what standard input is. So the pipe moves, and nothing takes its place.
    pipe, nothing = os.dup(0), os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    sys.stdout = sys.stderr = open(  # noqa: SIM115 (a program without a console has no streams)
        1, "w", buffering=1, encoding="utf-8", errors="replace", closefd=False
    )
    own = import_module(module)
    clean_up: Callable[..., None] = getattr(own, "clean_up", lambda *_: None)

    def end_with_parent() -> None:
        try:
            os.read(pipe, 1)
            for output in (1, 2):  # Windows deletes no file that is open
                os.dup2(nothing, output)
            clean_up(*arguments)
        finally:
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    own.run_child(*arguments)


if __name__ == "__main__":
    serve(*sys.argv[1:])
