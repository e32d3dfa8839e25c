"""Files that users bring, and files that they take away.

`meshes`, `grids`, `materials` and `traces` read, `writers` writes, and `checkpoints` does both. The
modules beside them hold what several of them need.
"""

from ..base.lazy import on_demand

on_demand(__name__)
