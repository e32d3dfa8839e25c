"""Time stepping: a stepper advances a state with one operator or system, and one history."""
