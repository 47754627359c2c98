"""The real window: start-up, stalls of the event loop, hovering, brushing, correcting.

For one image or project of any size: python tests/benchmarks/window.py --measure PATH

Rasterising is timed apart: everything inside Qt's repaint of the window except the views' own
drawing code. Without a graphics card it dominates.
"""

import os
import sys
import tempfile
import time

from report import answer, child, row, table


def run(*arguments, script=__file__, **environment):
    prefix = (
        ()
        if os.environ.get("DISPLAY") or sys.platform != "linux"
        else ("xvfb-run", "-a", "-s", "-screen 0 1366x768x24")
    )
    with tempfile.TemporaryDirectory() as home:
        _, peak, result = child(script, *arguments, prefix=prefix, SPH_HOME=home, **environment)
    return result | {"peak": peak}


def measure(scenes, _options):
    table("Opening the tile's file, which has no pyramid", "Run", "Window s", "Overview s")
    for turn in ("first", "again"):
        result = run(scenes.path("tile"), ONLY_OVERVIEW="1")
        row(turn, result["shown"], result["overview"])
    show_responses("Sentinel-2", run(scenes.path("sentinel")))
    show_responses("the tile's project", run(scenes.project("tile")))


def show_responses(name, result):
    table(f"Opening {name}", "Window s", "Overview s", "Settled s", "Longest stall ms", "Peak GB")
    row(*(result[key] for key in ("shown", "overview", "settled")), round(result["own_stall"]),
        result["peak"])  # fmt: skip
    table(f"A mouse move on {name}, until both views are drawn",
          "Move", "Median ms", "Longest ms", "Rasterising, median ms")  # fmt: skip
    for stroke, figures in result["strokes"].items():
        row(stroke, *map(round, figures))
    table("A map of five classes, until it is on show", "Completing s", "Median of 3 corrections s")
    row(*result["predictions"])


def drive(arguments):
    from PySide6.QtCore import QEvent, QPoint, QRectF, Qt, QTimer
    from PySide6.QtGui import QMouseEvent
    from PySide6.QtTest import QTest

    from sph_app.cli import main
    from sph_app.ui.shell import application
    from sph_app.ui.views.view import View

    result, raster = {"stall": 0, "own_stall": 0, "strokes": {}}, [0.0]

    def since_launch():
        return time.time() - float(os.environ["STARTED"])

    def counted(method, sign, when=lambda *_: True):
        def wrapper(*values):
            start, counts = time.perf_counter(), when(*values)
            outcome = method(*values)
            raster[0] += sign * counts * (time.perf_counter() - start)
            return outcome

        return wrapper

    for view in View.__subclasses__():
        view.draw, view.annotate = counted(view.draw, -1), counted(view.annotate, -1)

    class Window(application.MainWindow):
        event = counted(
            application.MainWindow.event, 1, lambda _, e: e.type() == QEvent.Type.UpdateRequest
        )

        def paintEvent(self, _):
            if "shown" not in result:
                result["shown"], self.last = since_launch(), None
                self.timer = QTimer(self, interval=5, timeout=self.tick)
                self.timer.start()

        def tick(self):
            now = (time.perf_counter(), raster[0])
            if self.last:
                stall, rasterising = (1000 * (a - b) for a, b in zip(now, self.last, strict=True))
                result["stall"] = max(result["stall"], stall)
                result["own_stall"] = max(result["own_stall"], stall - rasterising)
            if self.session and self.session.appearance.picture.overview:
                result.setdefault("overview", since_launch())
                if os.environ.get("ONLY_OVERVIEW"):
                    answer(**result)
                    os._exit(0)
            self.last = now if self.session and self.session.appearance.picture.overview else None
            if self.session and self.session.explorer.layout and not self.session.jobs.running:
                self.timer.stop()
                result["settled"] = since_launch()
                for tool in ("hover", "brush", "lasso", "pixels"):
                    for name, view in zip(
                        ("image", "embedding"), self.workbench.views, strict=True
                    ):
                        self.commands["pick" if tool == "hover" else tool].trigger()
                        result["strokes"][f"{tool} in the {name}"] = self.stroke(
                            view, tool != "hover"
                        )
                first, *later = self.predictions()
                result["predictions"] = first, sorted(later)[1]
                answer(**result)
                os._exit(0)

        def wait(self, is_done):
            while not is_done():
                application.QApplication.processEvents()
                time.sleep(0.005)  # QTest.qWait would hold the GIL

        def predictions(self):
            import numpy as np

            session, marks = self.session, self.session.marks
            scene, positions = session.explorer.scene, session.explorer.layout.positions
            for turn, point in enumerate(np.random.default_rng(0).integers(len(scene), size=8)):
                distances = np.linalg.norm(positions - positions[point], axis=1)
                marks.select(scene.paint(distances <= np.sort(distances)[10]))
                self.wait(lambda: not session.jobs.running)
                start, before = time.perf_counter(), marks.inferred
                session.marks.put_in_class(turn % 5)
                if turn == 4:
                    session.predictor.complete()
                    session.appearance.color_by_class()
                if turn >= 4:
                    self.wait(lambda old=before: marks.inferred is not old)
                    self.wait(lambda: "colors" not in session.jobs.running)
                    self.repaint()
                    yield time.perf_counter() - start

        def stroke(self, view, presses):
            import numpy as np

            corners = view.camera._subject[:2], view.camera._subject[2:]
            box = QRectF(*map(view.camera.to_screen, corners))
            angles = np.linspace(0, 6, 40)
            path = [
                QPoint(
                    int(box.center().x() + 0.4 * box.width() * np.cos(a)),
                    int(box.center().y() + 0.4 * box.height() * np.sin(a)),
                )
                for a in angles
            ]
            if presses:
                QTest.mousePress(view.surface, Qt.MouseButton.LeftButton, pos=path[0])
            times = []
            for place in path:
                start, before = time.perf_counter(), raster[0]
                buttons = Qt.MouseButton.LeftButton if presses else Qt.MouseButton.NoButton
                move = QMouseEvent(QEvent.Type.MouseMove, place, place, Qt.MouseButton.NoButton,
                                   buttons, Qt.KeyboardModifier.NoModifier)  # fmt: skip
                application.QApplication.sendEvent(view.surface, move)
                application.QApplication.processEvents()
                times.append(
                    (time.perf_counter() - start - (raster[0] - before), raster[0] - before)
                )
            if presses:
                QTest.mouseRelease(view.surface, Qt.MouseButton.LeftButton, pos=path[-1])
                assert self.session.marks.selection.any()
            self.wait(lambda: not self.session.jobs.running)
            own, rasterising = 1000 * np.array(times).T
            return np.median(own), own.max(), np.median(rasterising)

    application.MainWindow = Window
    main(arguments)


if __name__ == "__main__":
    if sys.argv[1] == "--measure":
        show_responses(sys.argv[2], run(sys.argv[2]))
    else:
        drive(sys.argv[1:])
