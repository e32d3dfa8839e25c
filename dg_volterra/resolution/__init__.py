"""Picks the degrees and the step for `Resolve`. `docs/theory/resolution.md` derives the rules."""
