"""Small problems with every kind of control, and the differences that check their gradients."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import dg_volterra as dgv

METHODS = {
    "numerov": dgv.Explicit(order=4),
    "verlet": dgv.Explicit(order=2),
    "midpoint": dgv.Implicit(),
}


def box(cell, comm=MPI.COMM_WORLD, bent=False):
    """The unit interval, square or cube. A bent one has cells that are not affine."""
    kind = getattr(mesh.CellType, cell)
    if cell == "interval":
        return mesh.create_unit_interval(comm, 8)
    if cell in ("triangle", "quadrilateral"):
        msh = mesh.create_unit_square(comm, 4, 4, kind)
    else:
        msh = mesh.create_unit_cube(comm, 3, 3, 3, kind)
    if bent:
        x = msh.geometry.x
        x[:, 0] += 0.05 * np.sin(np.pi * x[:, 0]) * np.sin(2 * x[:, 1] + 1)
    return msh


def pattern(x, seed):
    """A smooth function between −1 and 1, which differs with the seed."""
    return np.sin(seed + (2 + seed % 3) * x[0] + 3 * x[1] - 2 * x[2])


class Controls(dict):
    """Makes controls, and keeps them by name."""

    def __init__(self, msh):
        self.mesh = msh

    def constant(self, name, value):
        self[name] = fem.Constant(self.mesh, np.array(value, float))
        return self[name]

    def function(self, name, mean, element=("DG", 0), swing=0.1):
        """One that swings about a mean, which may be a vector."""
        shape = np.shape(mean)
        function = fem.Function(fem.functionspace(self.mesh, (*element, shape)), name=name)
        seed = len(self)
        function.interpolate(lambda x: np.reshape(mean, (-1, 1)) * (1 + swing * pattern(x, seed)))
        self[name] = function
        return function


def bump(msh, centre=0.45):
    x = ufl.SpatialCoordinate(msh)
    return ufl.exp(-8 * sum((x[i] - centre) ** 2 for i in range(len(x))))


def boundary(msh, kind):
    """Walls, absorbing sides, or layers that meet in a corner beside an absorbing side."""
    dim = msh.topology.dim
    low, high = ["xmin", "ymin", "zmin"][:dim], ["xmax", "ymax", "zmax"][:dim]
    if kind == "walls":
        return [dgv.Neumann("xmax")]
    if kind == "absorbing":
        return [dgv.Absorbing(side) for side in [*low, "xmax"]]
    width = 1 / 3 if dim == 3 else 1 / 4
    return [dgv.PML(width, low, reflection=1e-2), dgv.Absorbing(high[0])]


def prony(c, bcs):
    """The scalar equation, with a control in each of its data."""
    shape = bump(c.mesh)
    frequency, strength = c.constant("frequency", 9), c.function("f", 3, ("P", 1))
    return dgv.Problem(
        c.mesh,
        rho=c.function("rho", 1.2),
        A=c.function("A", 1),
        B=dgv.Prony(
            [c.function("g", 0.2), c.constant("g2", 0.1)],
            [c.constant("tau", 0.1), c.function("tau2", 0.004)],
        ),
        f=lambda t: strength * shape * ufl.cos(frequency * t),
        u0=c.function("u0", 0.1, ("P", 2)) * shape,
        u1=c.constant("u1", 0.5) * shape,
        bcs=bcs,
    )


def written(c, bcs):
    """Coefficients that vary inside cells, and a kernel in UFL."""
    rate, b = c.function("rate", 6), c.function("b", 1.5, ("P", 1))
    speed, b2 = c.function("speed", 1, ("P", 2)), c.constant("b2", 2)
    return dgv.Problem(
        c.mesh,
        rho=c.function("rho", 1.2, ("P", 1)),
        A=speed**2,
        B=lambda t, s: -b * ufl.exp(rate * (s - t)) - b2 * ufl.exp(20 * (s - t)),
        u0=0.1 * bump(c.mesh),
        bcs=bcs,
    )


def fractional(c, bcs):
    kernel = dgv.FractionalZener(
        c.function("g", 0.3), c.constant("tau", 0.1), c.constant("alpha", 0.6)
    )
    return dgv.Problem(c.mesh, A=c.constant("A", 1), B=kernel, u1=bump(c.mesh), bcs=bcs)


def power_law(c, bcs):
    kernel = dgv.PowerLaw(c.function("c", 0.3), c.constant("alpha", 0.5))
    return dgv.Problem(c.mesh, B=kernel, bcs=bcs)


def quality(c, bcs):
    kernel = dgv.ConstantQ(c.function("Q", 10), band=(1, 20), terms=3)
    return dgv.Problem(c.mesh, A=c.function("A", 1), B=kernel, bcs=bcs)


def lossless(c, bcs):
    return dgv.Problem(c.mesh, rho=c.constant("rho", 1), A=c.function("A", 1), bcs=bcs)


def _material(c, element, vs):
    return dgv.Material(
        rho=c.function("rho", 1.2, element),
        vp=c.function("vp", 1.2, element),
        vs=vs,
        Qp=c.function("Qp", 15, element),
        Qs=c.function("Qs", 12, element),
        frequency=4,
        terms=3,
    )


def solid(c, bcs):
    dim = c.mesh.topology.dim
    material = _material(c, ("DG", 0), c.function("vs", 0.6))
    u0 = c.function("u0", [0.1] * dim, ("P", 1)) * bump(c.mesh)
    return dgv.Problem(c.mesh, material=material, u0=u0, bcs=bcs)


def smooth_solid(c, bcs):
    material = _material(c, ("P", 1), c.function("vs", 0.6, ("P", 1)))
    return dgv.Problem(c.mesh, material=material, bcs=bcs)


def sea(c, bcs):
    """Water over a solid."""
    height = ufl.SpatialCoordinate(c.mesh)[c.mesh.topology.dim - 1]
    vs = ufl.conditional(ufl.gt(height, 0.5), 0, c.function("vs", 0.6))
    return dgv.Problem(c.mesh, material=_material(c, ("DG", 0), vs), bcs=bcs)


def anisotropic(c, bcs):
    """A Voigt matrix, with one kernel for all of it."""
    size = 3 * c.mesh.topology.dim - 3
    coupling, first = c.constant("coupling", 0.1), c.function("first", 1.3)
    A = [
        [(first if i == 0 else 1) if i == j else coupling / (i + j) for j in range(size)]
        for i in range(size)
    ]
    kernel = dgv.Prony(c.constant("g", 0.2), c.constant("tau", 0.05))
    return dgv.Problem(c.mesh, A=A, B=kernel, bcs=bcs)


class Case(NamedTuple):
    cell: str
    physics: object
    boundary: str
    record: str = "u"
    sampling: float | None = None
    hp: bool = False
    bent: bool = False
    steps: int = 60

    def __str__(self):
        extras = ["sampled"] * bool(self.sampling) + ["hp"] * self.hp + ["bent"] * self.bent
        return "-".join([self.cell, self.physics.__name__, self.boundary, self.record, *extras])


def shots_in(problem):
    """Two shots. One receiver is on a vertex, and one is in the corner where a PML would be."""
    dim = problem.mesh.topology.dim
    pulse = dgv.ricker(5, 0.1)
    amplitudes = [pulse, pulse]
    if problem.shape:
        force, moment = np.arange(1.0, dim + 1), np.eye(dim) + 0.3
        amplitudes = [lambda t: force * pulse(t), lambda t: 0.1 * moment * pulse(t)]
    receivers = np.array([[0.5, 0.75, 2 / 3], [0.9, 0.4, 0.55], [0.2, 0.21, 0.3], [0.6, 0.4, 0.7]])
    points = [0.4, 0.45, 0.5], [0.7, 0.6, 0.4]
    return [
        dgv.Shot(dgv.PointSource(x[:dim], amplitude), receivers[i:, :dim])
        for i, (x, amplitude) in enumerate(zip(points, amplitudes, strict=True))
    ]


def objective_of(case, method, comm=MPI.COMM_WORLD, shots=1, **more):
    """The case's objective, whose observations are its own traces one sample late; and controls."""
    msh = box(case.cell, comm, case.bent)
    controls = Controls(msh)
    problem = case.physics(controls, boundary(msh, case.boundary))
    degree = (lambda x: np.where(x[0] > 0.5, 1, 2)) if case.hp else 2
    run = {"degree": degree, "T": 0.45, "steps": case.steps, "method": METHODS[method]}
    run |= {"record": case.record, "sampling": case.sampling}
    given = shots_in(problem)[:shots]
    results = dgv.solve_shots(problem, given, **run)
    observed = [
        dgv.Shot(shot.sources, shot.receivers, 0.8 * np.roll(result.traces, 1, axis=0))
        for shot, result in zip(given, results, strict=True)
    ]
    return dgv.Objective(problem, list(controls.values()), observed, **run, **more), controls


def directions(objective, controls):
    """For each control, a change of it alone, in proportion to it and the same on any ranks."""
    x = objective.x
    for name, control in controls.items():
        if isinstance(control, fem.Constant):
            control.value = 2 * control.value
        else:
            factor = fem.Function(control.function_space)
            size = control.function_space.value_size
            factor.interpolate(
                lambda y, size=size: [2 + pattern(y, 7 + i) / 2 for i in range(size)]
            )
            control.x.array[:] *= factor.x.array
        direction = objective.x - x
        objective.x = x
        yield name, direction


def central_difference(objective, x, direction, step=2e-5):
    ahead, behind = (objective.value(x + sign * step * direction) for sign in (1, -1))
    objective.x = x
    return (ahead - behind) / (2 * step)
