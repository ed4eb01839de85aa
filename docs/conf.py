"""Build the manual with `sphinx-build docs build/docs`."""

import grg_tskit

project = "grg-tskit"
release = grg_tskit.__version__
extensions = ["myst_parser"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 4
