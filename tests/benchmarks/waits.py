"""In the real window, beside the last release: opening a saved study, and refining the tile.

Each opens a project that it built itself. The driver uses only what both have.
"""

import os
import sys
import time

import numpy as np
from report import answer, row, table
from window import run

TURNS = 3


def measure(scenes, _options):
    from scenes import ROOT

    release = scenes.release()

    def figures(tree, name, *flags):
        return run(scenes.project(name, tree), *flags, script=__file__, PYTHONPATH=str(tree))

    for tree in (ROOT, release):  # compiles
        figures(tree, "tenth of a tile", "--refine")
    table("From the window's first paint to a saved study, settled", "Study", "Saved by",
          "Seconds", "The release's", "Ratio")  # fmt: skip
    for name in ("24 fields", "79 fields"):
        turns = [[figures(tree, name, "--save") for tree in (ROOT, release)] for _ in range(TURNS)]
        for key, saver in (("opened", "sph build"), ("reopened", "the window")):
            now, then = np.median([[each[key] for each in turn] for turn in turns], axis=0)
            row(name, saver, float(now), float(then), float(now / then))
    table("Refining the tile with γ and context, until settled", "Of", "Step", "To level", "Points",
          "Seconds", "The release's points", "Seconds", "Ratio")  # fmt: skip
    kinds = (release, "--refine"), (ROOT, "--refine"), (ROOT, "--refine-superpixels")
    turns = [[figures(tree, "tile", flag)["steps"] for tree, flag in kinds] for _ in range(TURNS)]
    then, *own = (np.median([turn[kind] for turn in turns], axis=0) for kind in range(3))
    for kind, steps in zip(("groups", "superpixels"), own, strict=True):
        for number, (now, peer) in enumerate(zip(steps.tolist(), then.tolist(), strict=False), 1):
            row(kind, number, *map(int, now[:2]), now[2], int(peer[1]), peer[2], now[2] / peer[2])


def drive(project, flag):
    from pathlib import Path

    from PySide6.QtCore import QTimer
    from responses import gamma_adding_a_third

    from sph_app.cli import main
    from sph_app.ui.shell import application

    class Window(application.MainWindow):
        shown = None

        def paintEvent(self, _):
            if not self.shown:
                self.shown = time.perf_counter()
                QTimer.singleShot(0, self.go)

        def wait(self, is_done=lambda: True):
            while not (self.session and not self.session.jobs.running and is_done()):
                application.QApplication.processEvents()
                time.sleep(0.005)  # QTest.qWait would hold the GIL

        def go(self):
            self.wait(lambda: self.session.explorer.layout)
            result = {"opened": time.perf_counter() - self.shown}
            if flag == "--save":
                saver = getattr(self.session, "saver", self.session)
                saver.save(copy := Path(project).with_name("saved-again.sph"))
                self.wait()
                result["reopened"] = run(copy, "--open", script=__file__)["opened"]
            elif flag != "--open":
                result["steps"] = list(self.refinements())
            answer(**result)
            os._exit(0)

        def refinements(self):
            """One point to at most 5,000, and again, down to pixels."""
            session, explorer = self.session, self.session.explorer
            if flag == "--refine-superpixels":
                explorer.show_groups(False)
                self.wait()
            while explorer.scene.scope.levels[0]:
                scene = explorer.scene
                focus = np.flatnonzero(scene.scope.roles == 0)
                point = focus[np.argsort(scene.sizes[focus])[len(focus) * 3 // 4]]
                session.marks.select(scene.paint(np.arange(len(scene)) == point))
                explorer.set_depth(sum(count <= 5000 for _, count in explorer.landings))
                explorer.configure(gamma=0.5, keep_context=True)
                self.wait()
                explorer.configure(gamma=gamma_adding_a_third(explorer.refinement))
                start = time.perf_counter()
                explorer.refine()
                while explorer.is_laying_out:
                    application.QApplication.processEvents()
                    time.sleep(0.005)
                level, seconds = int(explorer.scene.scope.levels[0]), time.perf_counter() - start
                yield level, len(explorer.scene), seconds

    application.MainWindow = Window
    main([project])


if __name__ == "__main__":
    drive(*sys.argv[1:])
