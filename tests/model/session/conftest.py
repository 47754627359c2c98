import queue
from dataclasses import replace

import pytest

import sph_app as sph
from sph_app.engine.progress import Progress
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.session.opened import Opened
from sph_app.model.session.opening import SavedProject
from sph_app.model.session.session import Session


class Desk:
    """Stands in for the window: results arrive only in ``wait``, and ``answer`` answers."""

    def __init__(self):
        self.mail, self.sessions = queue.SimpleQueue(), []
        self.questions, self.failures, self.answer = [], [], lambda: True

    def start(self, opened):
        session = Session(opened, self.mail.put, self._confirm)
        session.jobs.failed.connect(self.failures.append)
        self.sessions.append(session)
        session.start()
        return session

    def open_image(self, path):
        opened = Opened.of(sph.read_image(path))
        return self.start(replace(opened, layout=LayoutOptions(iterations=5)))

    def open_project(self, path):
        return self.start(SavedProject.read(path, Progress()).open(Progress()))

    def wait(self):
        while any(session.jobs.running for session in self.sessions):
            self.mail.get(timeout=120)()

    def _confirm(self, question, *_):
        self.questions.append(question)
        return self.answer()


@pytest.fixture
def desk():
    yield (desk := Desk())
    for session in desk.sessions:
        session.jobs.close()
        session.jobs.join()
    assert not desk.failures


@pytest.fixture
def session(desk, fields_file):
    session = desk.open_image(fields_file)
    desk.wait()
    return session
