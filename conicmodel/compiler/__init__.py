"""From a model to a `ConicProgram`, and from its solution back to the model.

`pipeline.Compiler` runs the passes in order:

1. `recognition.recognise` rewrites what is convex but not DCP, and raises `dcp`'s errors otherwise.
2. `lower.lower` replaces atoms by their conic forms. Its `ConicModel` is still made of expressions,
   and each of its constraints knows the DCP constraint that it came from.
3. `assemble.Assembler` turns that into matrices. `coefficients` collects, from the top down, the
   Jacobians of only those entries that are used, and `elimination` multiplies them out.
   To solve a model that has parameters, `plan.Plan` does this once for all their values.
4. `solution.recover` maps points and rays back, as a `Solution`, and `multipliers` the rest.
"""
