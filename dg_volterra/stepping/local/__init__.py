"""Local steps; `docs/theory/local-steps.md` derives them.

The cells that cannot take the long step form a level. Each acceleration passes through a
polynomial in that level's stiffness, whose Chebyshev recurrence is a run of short leapfrog steps on
those cells alone. The level's own smallest cells form the next, and so on.

    accuracy       which levels may be of order 2
    thresholds     which levels cost least
    polynomials    their short steps
    balance        which rank takes which of a level's cells
    patch          a level's copy of its cells, in batches of their own
    stiffness      the product with their share of K
    dirichlet      its values on the prescribed boundary
    damped         what an absorbing boundary does to the fields that it takes
    level          the recurrence, with the inner levels inside it
    absorbing      what an absorbing boundary adds to that
    levels         all the levels of a run
    steppers       the explicit steppers on them
    advice         the warning for a run that would gain from them
"""

from ...base.lazy import on_demand

on_demand(__name__)
