"""Common slips in a problem's functions, each turned into one line with the remedy."""

import inspect
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.terminal import Terminal

_USE_UFL = "Use UFL's own, such as ufl.exp(u), ufl.sin(x[0]) or ufl.max_value(u, 0)."
_OTHER_MESH = (
    "uses a Constant, Function or measure of another mesh. Each rank builds its own, so make them "
    "inside the function, on u.function_space.mesh; or declare numbers in parameters=."
)
_OUTSIDE_THE_INTEGRAL = (
    "combines an integral with something that is none. Put every term under the integral, as in "
    "(u - mean) * ufl.dx."
)
# By the words with which Python, NumPy and UFL complain.
_EXPLANATIONS = {
    "returned non-float": f"gives a UFL expression to a function of `math`. {_USE_UFL}",
    "ufunc": f"gives a UFL expression to a function of NumPy. {_USE_UFL}",
    "cannot be evaluated as bool": (
        "compares UFL expressions in Python. Use ufl.conditional, ufl.max_value or ufl.min_value."
    ),
    "Multiple domains": _OTHER_MESH,
    "tuple index out of range": "indexes a scalar. For a vector u, give shape=, such as (2,).",
    **dict.fromkeys(("'Form' and '", "' and 'Form'"), _OUTSIDE_THE_INTEGRAL),
}


def require_arguments(
    role: str, function: Callable[..., object], leading: Sequence[str], named: Iterable[str]
) -> None:
    """Refuse a function that cannot be called with these arguments."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except ValueError:  # some built-in functions have no signature
        return
    try:
        signature.bind(*leading, **dict.fromkeys(named))
    except TypeError:
        raise TypeError(
            f"{role} must take ({', '.join(leading)}), but takes ({', '.join(signature.parameters)}"
            "). Declare any further argument in parameters=, as in parameters={'lam': 1.0}."
        ) from None


@contextmanager
def explaining_slips(role: str) -> Iterator[None]:
    """Guard a call in which a user builds a form."""
    evaluate = Terminal.evaluate

    # UFL's float(u) and u.evaluate call each other, and catch the RecursionError, almost for ever.
    def evaluate_or_refuse(self: Terminal, x: object, mapping: Mapping, *rest: object) -> object:
        if self in mapping or isinstance(self, fem.Constant):
            return evaluate(self, x, mapping, *rest)
        raise TypeError(f"{self} has no single value.")

    Terminal.evaluate = evaluate_or_refuse
    try:
        yield
    except (TypeError, ValueError, IndexError) as error:
        for words, explanation in _EXPLANATIONS.items():
            if words in str(error) and (not isinstance(error, IndexError) or _is_from_ufl(error)):
                raise TypeError(f"The {role} {explanation}") from error
        raise
    finally:
        Terminal.evaluate = evaluate


def _is_from_ufl(error: Exception) -> bool:
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals["__name__"].startswith("ufl.")


def checked_form(role: str, form: object, rank: int, domain: ufl.Mesh) -> ufl.Form:
    if not isinstance(form, ufl.Form) or len(form.arguments()) != rank:
        kind = ("with no test function", "linear in v", "linear in both arguments")[rank]
        raise TypeError(f"The {role} must return a UFL form {kind}. Is its `* ufl.dx` missing?")
    own = [coefficient.ufl_function_space().ufl_domain() for coefficient in form.coefficients()]
    if any(other != domain for other in (*form.ufl_domains(), *own)):
        raise TypeError(f"The {role} {_OTHER_MESH}")
    return form


def checked_expression(made: object, domain: ufl.Mesh) -> object:
    """What `admissible` has given, as one vector."""
    pieces: list = list(made) if isinstance(made, list | tuple) else [made]
    are_values = all(isinstance(piece, ufl.core.expr.Expr) for piece in pieces)
    if not (pieces and are_values) or any(isinstance(p, ufl.classes.Condition) for p in pieces):
        raise TypeError(
            "admissible must return a UFL expression that is negative outside, with no comparison "
            "and no dx. For u ≥ 1, write u - 1."
        )
    vector = ufl.as_vector(
        [
            piece[place] if place else piece
            for piece in pieces
            for place in np.ndindex(piece.ufl_shape)
        ]
    )
    if any(other != domain for other in ufl.domain.extract_domains(vector)):
        raise TypeError(f"The admissible expression {_OTHER_MESH}")
    return vector
