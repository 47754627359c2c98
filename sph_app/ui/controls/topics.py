"""The places in the manual that F1 leads to."""

from enum import StrEnum

from PySide6.QtWidgets import QWidget


class Topic(StrEnum):
    START = "index.html"
    TUTORIAL = "tutorial-loop.html"
    PARTS = "formats.html#choosing-a-part"
    SELECTING = "guide.html#selecting"
    REFINING = "guide.html#levels-and-refining"
    COLORS = "guide.html#colours"
    SPECTRA = "guide.html#spectra"
    CLASSES = "guide.html#classes"
    COMPARING = "guide.html#comparing-classes"
    CHANNELS = "guide.html#channels"
    SETTINGS = "settings.html"
    NOTES = "guide.html#notes"
    BACKGROUND = "preprocessing.html#empty-background"
    MAPS = "classification.html"
    OTHER_IMAGES = "classification.html#other-images"
    CHECKING = "checking.html"
    CELLS = "cells.html"
    LIBRARIES = "libraries.html"
    EXPORTS = "exports.html"
    SCORES = "quality.html"


def set_topic(widget: QWidget, topic: Topic) -> None:
    widget.setProperty("topic", topic.value)


def topic_of(widget: QWidget | None) -> Topic | None:
    """Its own, or that of the nearest around it."""
    while widget and not widget.property("topic"):
        widget = widget.parentWidget()
    return Topic(widget.property("topic")) if widget else None
