"""The discretisation in space: fluxes, forms, hp spaces and the operators that apply them."""
