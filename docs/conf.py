project = "pyomo-fle"
extensions = ["myst_parser"]
myst_heading_anchors = 3
exclude_patterns = ["_build"]
