"""How the penalty trades the explicit step against spurious modes.

On the unit square the exact frequencies are π √(m² + n²). The discrete ones are compared with them
in order, so the first spurious mode ends the run of good ones.
"""

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix

import dg_volterra as dgv

FLUXES = [dgv.Flux(zeta=zeta) for zeta in (0.05, 0.125, 0.25, 0.5, 1)] + [
    dgv.Flux(zeta=0.25, C12=(0.5, 0.5))
]


def matrix(form: ufl.Form) -> sp.csr_array:
    """A bilinear form's matrix."""
    assembled = assemble_matrix(fem.form(form))
    assembled.assemble()
    return sp.csr_array(assembled.getValuesCSR()[::-1], shape=assembled.size)


def frequencies(msh: mesh.Mesh, degree: int, flux: dgv.Flux) -> np.ndarray:
    """All those of the LDG operator, on a mesh of equal cells."""
    forms = dgv.Forms(dgv.Problem(msh), degree=degree, flux=flux)
    u, v, w = ufl.TrialFunction(forms.V), ufl.TestFunction(forms.V), ufl.TestFunction(forms.W)
    G, J, mass = matrix(forms.A1(u, w)), matrix(forms.J(u, v)), matrix(forms.m(u, v))[0, 0]
    return np.sqrt(np.linalg.eigvalsh((G.T @ G / mass + J).toarray() / mass))


if __name__ == "__main__":
    exact = np.sort(np.pi * np.hypot(*np.mgrid[1:80, 1:80]).ravel())
    print("The step relative to zeta = 1, and the modes that are right to 1%")
    print(" " * 18 + "".join(f"{f'zeta {f.zeta:g}' + ', C12' * bool(f.C12):>16}" for f in FLUXES))
    for cell, n, degree in (
        ("quadrilateral", 10, 2),
        ("quadrilateral", 7, 4),
        ("quadrilateral", 4, 7),
        ("triangle", 8, 2),
        ("triangle", 4, 6),
    ):
        msh = mesh.create_unit_square(MPI.COMM_SELF, n, n, mesh.CellType[cell])
        found = [frequencies(msh, degree, flux) for flux in FLUXES]
        good = [np.argmax(np.abs(w / exact[: len(w)] - 1) > 0.01) for w in found]
        entries = (
            f"{found[4][-1] / w[-1]:11.2f}{count:5}" for w, count in zip(found, good, strict=True)
        )
        print(f"{cell:<15}{degree:>3}" + "".join(entries))
