project = "pymanopt-prox"
author = copyright = "The pymanopt-prox developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
autodoc_typehints = "none"
napoleon_use_ivar = True
myst_heading_anchors = 3
