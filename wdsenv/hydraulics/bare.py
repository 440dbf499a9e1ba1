"""The least that any program must do to run EPANET: the yardstick of the speed benchmark."""

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics import compiled as c
from wdsenv.hydraulics import library as en
from wdsenv.jit import compiled


@compiled
def steady(project: int, links: Ints, diameters: Floats, heads: Floats, flows: Floats) -> None:
    """For each design: set the diameters, solve, and read heads and flows."""
    time = np.zeros(1, np.int64)
    for design in range(len(diameters)):
        for k in range(len(links)):
            c.set_link(project, links[k], en.DIAMETER, diameters[design, k])
        c.init_h(project, en.FRESH_FLOWS)
        c.run_h(project, time.ctypes.data)
        c.get_nodes(project, en.HEAD, heads.ctypes.data)
        c.get_links(project, en.FLOW, flows.ctypes.data)


@compiled
def extended(project: int, heads: Floats, flows: Floats) -> None:
    """One run, with hydraulics and quality stepped together."""
    step = np.ones(1, np.int64)
    c.init_h(project, en.FRESH_FLOWS)
    c.init_q(project, 0)
    while step[0]:
        c.run_h(project, step.ctypes.data)
        c.run_q(project, step.ctypes.data)
        c.get_nodes(project, en.QUALITY, heads.ctypes.data)
        c.get_nodes(project, en.HEAD, heads.ctypes.data)
        c.get_links(project, en.FLOW, flows.ctypes.data)
        c.next_h(project, step.ctypes.data)
        c.next_q(project, step.ctypes.data)
