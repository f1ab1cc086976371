"""Imported once by the process that notebooks are forked from, so that each starts with all this loaded."""

import gc
import io

import execnb.shell  # noqa: F401
import pytest  # noqa: F401
from matplotlib.figure import Figure

import cplit

cplit.ChangePointRegression().fit(*cplit.paper_model(2, 4).sample(40, 0)).summary()
figure = Figure()
figure.suptitle("$x$")
figure.savefig(io.BytesIO())
gc.freeze()  # or each fork's collector would walk through all of it, and so copy it
