"""Writes docs/atoms.md, from the exported functions and what their rows in the table compile to."""

import inspect
import sys
from pathlib import Path
from typing import NamedTuple

import conicmodel as cm
from tests.support.atom_table import all_rows, with_sign

PAGE = Path(__file__).parents[2] / "docs" / "atoms.md"
COMMAND = "python -m tests.atoms.reference"

INTRODUCTION = f"""\
# Atoms

These are the functions that build expressions. They have cvxpy's names and arguments, take arrays
of any shape unless they need a vector or a matrix, and treat `axis` and `keepdims` as NumPy does.
`help(cm.power)` and the like give the details. `{COMMAND}` writes this page.

- **Monotonicity** says what an argument may be. A convex function takes a convex argument where it
  is increasing, a concave one where it is decreasing, and an affine one anywhere; for a concave
  function, swap the first two. *By sign* means increasing in a nonnegative argument and decreasing
  in a nonpositive one. Several arguments are listed in order.
- **Domains** are constraints: a model that holds `sqrt(x)` or `x**3` keeps `x` nonnegative.
  `expression.domain` lists them.
- **Cones** are those of `problem.standard_form()`, besides linear constraints. *Quadratic* marks
  what an objective keeps as a quadratic term, with no cone, for the solvers that take one.
- **Exponents and weights** are never rounded, so `max_denom` and `approx` have no effect. A float
  such as `1 / 3` or `0.1` stands for the simple fraction that it is a rounding of, and any other
  keeps all its digits. Weights in the ratios of whole numbers up to 100 take Lorentz cones:
  `x ** (a / b)` takes about log2(max(a, b)) of size 3 for each entry. All others take power cones,
  one for each entry of a power or a p-norm, and n - 1 for a mean of n entries.

## Differences from cvxpy

- Every positive even power, such as `x**6`, is defined for negative `x` too.
- `f**3` or `f**1.5` is refused for a convex `f` of unknown sign, since its domain `f >= 0` is not
  convex. Write `pos(f)**3`.
- `xexp(x)` is convex for an affine `x` of any sign, and keeps it nonnegative.
- `von_neumann_entr` is always exact, so `quad_approx` has no effect.
- `log_normcdf` and `loggamma` are approximations, as in cvxpy, but other ones. Their errors are
  stated below, and a status or a certificate is that of the approximated model.
- `quantum_rel_entr` and `quantum_cond_entr` are [approximated](complex.md#quantum-entropies) too.
- `tv` treats a single row or column as a vector, and further vectors as channels.
"""

AFFINE_NOTE = """
These need no cone. A product is affine if one factor is constant, and then follows that factor's
sign. The others keep the sign and curvature of their arguments, unless they subtract.
"""

TRANSFORMS_NOTE = """
These have the curvature and the cones of what they are given; see [Extending](extending.md).
"""

# A function stands under the last of these cones that its first row needs.
SECTIONS = {
    "Nonnegative": "Piecewise linear",
    "Lorentz": "Second-order cone",
    "PSD": "Semidefinite",
    "Power": "Power cone",
    "Exponential": "Exponential cone",
}
NONCONVEX = {"geometric": "Geometric programs", "quasiconvex": "Quasiconvex programs"}
SLOPES = {1: "increasing", -1: "decreasing", 0: "none"}


class Facts(NamedTuple):
    curvature: str
    sign: str
    monotonicity: str
    cones: str


def exported_functions():
    """Return the public functions that give expressions, by name."""
    public = {name: getattr(cm, name) for name in sorted(cm.__all__, key=str.lower)}
    return {
        name: f
        for name, f in public.items()
        if inspect.isfunction(f) and f.__annotations__.get("return") == "Expression"
        if f.__name__ == name and f.__module__ != "conicmodel.interop.names"  # no second names
    }


def subject(row, functions):
    """Return the outermost of the functions that made a row's result, if any, and that result."""
    by_code, returned = {f.__code__: f for f in functions}, []

    def watch(frame, event, value):
        if event == "return" and frame.f_code in by_code:
            returned.append((by_code[frame.f_code], value))

    args, before = row.variables(), sys.getprofile()
    sys.setprofile(watch)
    try:
        result = row.function(*args)
    finally:
        sys.setprofile(before)
    return next((f for f, value in reversed(returned) if value is result), None), result


def sign_of(row, atom):
    if atom.sign != "UNKNOWN":
        return atom.sign.lower()
    count = len(row.samplers)
    above, below = (row.function(*row.variables([sign] * count)) for sign in (1, -1))
    if above.is_nonneg() and below.is_nonpos():
        return "that of the entries"
    return "opposite to the entries" if above.is_nonpos() and below.is_nonneg() else "any"


def monotonicity_of(row, index):
    def slope(sign):
        return row.declared_slope(index, [sign * (k == index) for k in range(len(row.samplers))])

    if (anywhere := slope(0)) or not (above := slope(1)):
        return SLOPES[anywhere]
    if with_sign(row.samplers[index], -1) and (above, slope(-1)) == (1, -1):
        return "by sign"
    return f"{SLOPES[above]} if nonnegative"


def facts_of(row, atom):
    problem = cm.Problem((cm.Minimize if atom.is_convex() else cm.Maximize)(cm.sum(atom)))
    needed = {type(cone).__name__.removesuffix("Cone") for cone in problem.standard_form().K}
    cones = ", ".join(sorted(needed - {"Nonnegative"}, key=list(SECTIONS).index)) or "none"
    if problem.standard_form(quadratic=True).P is not None:
        cones += "; quadratic"
    slopes = [monotonicity_of(row, index) for index in range(len(row.samplers))]
    monotonicity = "; ".join(slopes if len(set(slopes)) > 1 else slopes[:1])
    return Facts(atom.curvature.lower(), sign_of(row, atom), monotonicity, cones)


def call_of(name, function):
    """Return the call with its defaults, without the options that have no effect."""
    signature = inspect.signature(function)
    kept = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name not in ("max_denom", "approx", "quad_approx")
    ]
    return f"`{name}{inspect.Signature(kept)}`"


def meaning_of(function):
    summary = " ".join(inspect.getdoc(function).split("\n\n")[0].split())
    summary = summary.removeprefix("Return ").removesuffix(".").replace("``", "`")
    return summary[0].upper() + summary[1:]


def table(title, columns, lines):
    rows = [" | ".join(cell.replace("|", r"\|") for cell in line) for line in [columns, *lines]]
    head, *body = (f"| {row} |\n" for row in rows)
    return f"\n## {title}\n\n{head}{'|---' * len(columns)}|\n{''.join(body)}"


def page():
    functions = exported_functions()
    uses = {function: {} for function in functions.values()}
    for row in all_rows().values():
        function, atom = subject(row, uses)
        if function is not None:
            shapes = " and ".join(str(x.shape) for x in row.variables() if x.shape)
            example = f"`{atom}`" + (f" on shape {shapes}" if shapes else "")
            uses[function].setdefault(facts_of(row, atom), example)

    affine, transforms, sections = [], [], {title: [] for title in SECTIONS.values()}
    nonconvex = {package: [] for package in NONCONVEX}
    for name, function in functions.items():
        call, meaning, kinds = call_of(name, function), meaning_of(function), uses[function]
        if (package := function.__module__.split(".")[1]) in nonconvex:
            nonconvex[package].append([call, meaning])
            continue
        if not kinds and not function.__module__.startswith("conicmodel.expressions."):
            raise LookupError(f"{name} needs a row in tests/atoms/tables/.")
        if all(facts.curvature == "affine" for facts in kinds):
            affine.append([call, meaning])
            continue
        if function.__module__.startswith("conicmodel.transforms.") and name != "spectral":
            transforms.append([call, meaning])
            continue
        first, *others = kinds
        cone = first.cones.removesuffix("; quadratic").split(", ")[-1]
        lines = sections[SECTIONS["Nonnegative" if cone == "none" else cone]]
        lines.append([call, f"{meaning}. For {kinds[first]}:" if others else meaning, *first])
        lines += [["", f"For {kinds[facts]}:", *facts] for facts in others]

    columns = ["Function", "Meaning", "Curvature", "Sign", "Monotonicity", "Cones"]
    tables = [table(title, columns, lines) for title, lines in sections.items() if lines]
    return "".join(
        [
            INTRODUCTION,
            table("Affine", columns[:2], affine) + AFFINE_NOTE,
            *tables,
            table("Functions of models", columns[:2], transforms) + TRANSFORMS_NOTE,
            *(
                table(title, columns[:2], nonconvex[package])
                + f"\nSee [{title}]({package}.md) for their rules.\n"
                for package, title in NONCONVEX.items()
            ),
        ]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
