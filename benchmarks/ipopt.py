"""IPOPT, as casadi ships it, on functions that are written in NumPy."""

import casadi
import numpy as np


class _Function(casadi.Callback):
    """A function of one vector, whose Jacobian is given."""

    def __init__(self, function, size, rows, columns=1, jacobian=None):
        super().__init__()
        self._function, self._jacobian = function, jacobian
        self._inputs = [size] if jacobian else [size, rows]
        self._shape = rows, columns
        self.construct("function", {})

    def get_n_in(self):
        return len(self._inputs)

    def get_sparsity_in(self, index):
        return casadi.Sparsity.dense(self._inputs[index], 1)

    def get_sparsity_out(self, index):
        return casadi.Sparsity.dense(*self._shape)

    def eval(self, arguments):
        values = self._function(np.array(arguments[0]).ravel())
        return [casadi.DM(np.reshape(values, self._shape))]

    def has_jacobian(self):
        return self._jacobian is not None

    def get_jacobian(self, name, inputs, outputs, options):
        size, rows = self._inputs[0], self._shape[0]
        self._derivative = _Function(self._jacobian, size, rows, size)
        x, y = casadi.MX.sym("x", size), casadi.MX.sym("y", rows)
        return casadi.Function(
            name, [x, y], [self._derivative(x, y)], inputs, outputs
        )


def solver_for(size, cost, gradient, rows, values, jacobian, **options):
    """Return the solver with L-BFGS, since no contender gets a Hessian."""
    x = casadi.MX.sym("x", size)
    functions = {"f": _Function(cost, size, 1, jacobian=gradient)}
    if rows:
        functions["g"] = _Function(values, size, rows, jacobian=jacobian)
    options = {"hessian_approximation": "limited-memory", **options}
    solver = casadi.nlpsol(
        "solver",
        "ipopt",
        {"x": x, **{name: f(x) for name, f in functions.items()}},
        {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "ipopt": {"print_level": 0, "sb": "yes", **options},
        },
    )
    # casadi keeps no reference to a callback.
    solver.functions = functions
    return solver
