"""Sphinx's settings for the manual; packaging/manual.py runs it."""

project = "SPH"
extensions = ["myst_parser"]
exclude_patterns = ["pictures", "theme"]
myst_heading_anchors = 3
highlight_language = "none"
smartquotes = False

# The window shows these pages in Qt's text browser, which runs no scripts and knows little CSS.
html_theme, html_theme_path = "theme", ["."]
html_permalinks = html_use_index = html_copy_source = False
