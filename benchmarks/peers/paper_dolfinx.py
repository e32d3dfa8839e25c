"""The `paper` workload as a DOLFINx user would write it without this library.

    python paper_dolfinx.py {literal,tuned} N_CELLS_PER_SIDE DEGREE STEPS

literal: one (U, Q, Z) matrix factored once by MUMPS, the whole history kept.
tuned:   orthonormal bases, Q and Z eliminated, Cholesky, the exponential summed by recursion.
Both give the same discrete solution. One rank. Prints one line of JSON.
"""

import json
import sys
import time

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc


def factor(matrix, kind):
    matrix = matrix.tocsr()
    A = PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))
    A.setOption(PETSc.Mat.Option.SPD, kind == "cholesky")
    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setType("preonly")
    ksp.getPC().setType(kind)
    ksp.getPC().setFactorSolverType("mumps")
    x, b = A.createVecs()

    def solve(rhs):
        b.array[:] = rhs
        ksp.solve(b, x)
        return x.array.copy()

    return solve


def assemble(form):
    A = assemble_matrix(fem.form(form))
    A.assemble()
    matrix = sp.csr_matrix(A.getValuesCSR()[::-1], shape=A.size)
    A.destroy()
    matrix.data[abs(matrix.data) < 1e-13 * abs(matrix.data).max()] = 0
    matrix.eliminate_zeros()
    return matrix


def main(mode, n, p, steps):
    start, k = time.perf_counter(), 1 / steps
    msh = mesh.create_unit_square(MPI.COMM_SELF, n, n)
    element = basix.ufl.element(
        "DG", "triangle", p, lagrange_variant=basix.LagrangeVariant.legendre
    )
    V = fem.functionspace(msh, element)
    W = fem.functionspace(msh, basix.ufl.blocked_element(element, shape=(2,)))
    u, v, q, w = (
        ufl.TrialFunction(V),
        ufl.TestFunction(V),
        ufl.TrialFunction(W),
        ufl.TestFunction(W),
    )
    x, nu = ufl.SpatialCoordinate(msh), ufl.FacetNormal(msh)
    dx = ufl.dx(degree=2 * p + 6)
    c11 = fem.Constant(msh, p**2 * n / np.sqrt(2))
    shape = ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])
    M, MW = assemble(u * v * ufl.dx), assemble(ufl.dot(q, w) * ufl.dx)
    J = assemble(c11 * ufl.dot(ufl.jump(u, nu), ufl.jump(v, nu)) * ufl.dS + c11 * u * v * ufl.ds)
    G = assemble(
        ufl.dot(ufl.grad(u), w) * ufl.dx
        - ufl.dot(ufl.jump(u, nu), ufl.avg(w)) * ufl.dS
        - u * ufl.dot(w, nu) * ufl.ds
    )
    load = fem.assemble_vector(fem.form(shape * v * dx)).array
    m, nV, nW = M.diagonal(), M.shape[0], MW.shape[0]
    U, velocity = load / m, load / m
    now = 1 + k / 2 * np.exp(k / 2)

    def f(t):
        return np.exp(t) * (1 + 2 * np.pi**2 * (1 + t))

    if mode == "literal":
        solve = factor(
            sp.bmat([[4 / k**2 * M + J, None, G.T], [-G, MW, None], [None, now * MW, -MW]]), "lu"
        )
        history = np.empty((steps, nW))
    else:
        K = G.T @ sp.diags(1 / MW.diagonal()) @ G
        solve, memory = factor(4 / k**2 * M + J + now * K, "cholesky"), np.zeros(nV)
    for i in range(steps):
        rhs = (f(i * k) + f(i * k + k)) / 2 * load + m * (4 / k**2 * U + 2 / k * velocity)
        if mode == "literal":
            age = (i - 0.5 - np.arange(i)) * k
            past = MW @ (k / 2 * (np.exp(age) + np.exp(age + k)) @ history[:i])
            half, history[i], _ = np.split(
                solve(np.hstack([rhs, np.zeros(nW), -past])), [nV, nV + nW]
            )
        else:
            half = solve(rhs - (1 + np.exp(k)) / 2 * (K @ memory))
            memory = np.exp(k) * memory + k * np.exp(k / 2) * half
        U, velocity = 2 * half - U, 4 / k * (half - U) - velocity
    seconds = time.perf_counter() - start
    uh = fem.Function(V)
    uh.x.array[:] = U
    error = np.sqrt(fem.assemble_scalar(fem.form((uh - np.e * shape) ** 2 * dx)))
    print(
        json.dumps(
            {"peer": f"dolfinx-{mode}", "dofs": nV, "seconds": round(seconds, 3), "error": error}
        )
    )


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:5]))
