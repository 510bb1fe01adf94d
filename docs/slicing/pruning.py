"""Takes out whatever needs something absent.

An absent thing counts as ``None``: it drops out of an ``or``, a branch that
tests or needs it is not taken, and a variable that held it is absent too.
"""

import ast
import builtins

from .edits import (
    ancestors,
    bound,
    members,
    own_attribute,
    parse,
    remove,
    splice,
    take_else,
    top_level,
    without_names,
)

DISPLAYS = (ast.List, ast.Tuple, ast.Set)
# A class works without these bases.
MIXINS = ["Packed"]


def withhold(text, name):
    """Take out each definition, attribute and parameter of a name."""
    for node in ast.walk(parse(text)):
        if isinstance(node, ast.arg) and node.arg == name:
            return withhold(_without_parameter(text, node), name)
        if isinstance(node, ast.stmt) and (
            own_attribute(node) == name
            or isinstance(node.parent, ast.Module | ast.ClassDef)
            and name in bound(node)
        ):
            return withhold(remove(text, node), name)
    return text


def _default(parameter):
    arguments = parameter.parent
    defaults = [
        *zip(arguments.args[::-1], arguments.defaults[::-1]),
        *zip(arguments.kwonlyargs, arguments.kw_defaults),
    ]
    return dict(defaults).get(parameter)


def _without_parameter(text, node):
    return splice(text, node, _default(node) or node, comma=True)


def _bindings(scope):
    """List each time that a name is bound inside a node."""
    return [
        node.id
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        else node.arg
        if isinstance(node, ast.arg)
        else getattr(node, "asname", None) or getattr(node, "name", None)
        for node in ast.walk(scope)
    ]


def _scope(node):
    """Return the outermost function around a node, or else its statement."""
    chain = list(ancestors(node))
    functions = [n for n in chain if isinstance(n, ast.FunctionDef)]
    return (functions or chain)[-1]


def _is_optional(statement):
    """Tell whether a function makes sense without one of its statements."""
    if len(getattr(statement.parent, "body", ())) < 2:
        return False
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        names = _bindings(_scope(statement))
        return all(names.count(name) <= 1 for name in bound(statement))
    return isinstance(statement, ast.Expr)


def _is_alternative(node):
    """Tell whether a node is one of the classes that ``isinstance`` gets."""
    call = getattr(node.parent, "parent", None)
    return (
        isinstance(node.parent, ast.Tuple)
        and isinstance(call, ast.Call)
        and ast.unparse(call.func) == "isinstance"
    )


def _is_essential(member):
    """Tell whether a class is of no use without one of its members."""
    return isinstance(member.parent, ast.ClassDef) and (
        len(member.parent.body) == 1
        or getattr(member, "name", None) == "__init__"
        or isinstance(member, ast.AnnAssign)
        and member.value is None
    )


def _cut_from_function(text, node):
    """Return the text without a node, if that is an optional part."""
    parent = node.parent
    if isinstance(parent, ast.UnaryOp) and isinstance(parent.op, ast.Not):
        # Only a check may go with its test; any other branch would be taken.
        branch = next(n for n in ancestors(node) if isinstance(n, ast.stmt))
        if isinstance(branch, ast.If) and not isinstance(
            branch.body[-1], ast.Raise
        ):
            raise ValueError(f"Cannot cut {ast.unparse(parent)}")
    if isinstance(node, ast.ExceptHandler) and len(parent.handlers) > 1:
        return remove(text, node)
    if isinstance(node, ast.keyword) or _is_alternative(node):
        return splice(text, node, node, comma=True)
    if isinstance(node, ast.arg) and _default(node):
        return _without_parameter(text, node)
    if isinstance(parent, ast.BoolOp) and isinstance(parent.op, ast.Or):
        parent.values.remove(node)
        rest = " or ".join(map(ast.unparse, parent.values))
        return splice(text, parent, parent, rest)
    if isinstance(parent, ast.IfExp) and node is not parent.orelse:
        rest = ast.unparse(parent.orelse)
        return None if rest == "None" else splice(text, parent, parent, rest)
    if isinstance(node, ast.stmt) and _is_optional(node):
        return remove(text, node)
    if isinstance(parent, ast.If) and node not in parent.orelse:
        return take_else(text, parent)
    return None


def _cut(text, reference, whole_functions):
    """Take out the smallest optional part that holds a reference."""
    chain = list(ancestors(reference))
    in_body = any(
        isinstance(node.parent, ast.FunctionDef) and node in node.parent.body
        for node in chain
    )
    for node in chain:
        parent = node.parent
        if isinstance(parent, ast.Dict) and not (in_body and whole_functions):
            pairs = zip(parent.keys, parent.values)
            key, value = next(pair for pair in pairs if node in pair)
            return splice(text, key, value, comma=True)
        is_row = isinstance(parent, ast.Tuple) and isinstance(
            parent.parent, (*DISPLAYS, ast.Dict)
        )
        if not in_body and isinstance(parent, DISPLAYS) and not is_row:
            return splice(text, node, node, comma=True)
        if isinstance(parent, ast.Module | ast.ClassDef):
            if isinstance(node, ast.stmt) and not _is_essential(node):
                return remove(text, node)
            if ast.unparse(node) in MIXINS:
                return splice(text, node, node, comma=True)
        elif not whole_functions and (
            edited := _cut_from_function(text, node)
        ):
            return edited
    raise AssertionError(ast.dump(reference))


def prune(modules, everything, tests):
    """Take out of ``modules`` what needs more than they have.

    Args:
        modules: The text of each module that is present. All imports are
            absolute, and name the module that defines a thing.
        everything: The whole text of these and of all absent ones.
        tests: The modules whose functions go whole or not at all.
    """
    modules, before = dict(modules), None
    whole = {name: top_level(text) for name, text in everything.items()}
    all_members = set().union(*map(members, map(everything.get, modules)))
    while modules != before:
        before = dict(modules)
        have = {name: top_level(text) for name, text in modules.items()}
        lost = all_members - set().union(*map(members, modules.values()))

        def lacks(module, name, have=have):
            if f"{module}.{name}" in whole:
                return f"{module}.{name}" not in have
            return module in whole and name not in have.get(module, ())

        for name in modules:
            while edited := _prune_once(
                modules[name], whole[name], lacks, lost, name in tests
            ):
                modules[name] = edited
    return modules


def _prune_once(text, whole, lacks, lost, is_test):
    tree, aliases = parse(text), {}
    for node in tree.body:
        if isinstance(node, ast.ImportFrom):
            names = {a.asname or a.name: a.name for a in node.names}
            aliases |= {k: f"{node.module}.{v}" for k, v in names.items()}
            if absent := {
                k for k, v in names.items() if lacks(node.module, v)
            }:
                return without_names(text, node, absent)
    gone = whole - top_level(text)
    known = top_level(text) | {*dir(builtins), "__file__"}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            module = aliases.get(getattr(node.value, "id", None))
            is_absent = node.attr in lost or lacks(module, node.attr)
        elif isinstance(node, ast.Constant):
            is_absent = node.value in gone and "__all__" in bound(
                list(ancestors(node))[-1]
            )
        elif isinstance(node, ast.Name):
            is_absent = node.id not in known and not _is_local(node)
        else:
            # The argument of a test may be a fixture.
            is_absent = (
                is_test
                and getattr(node, "arg", None) in gone
                and isinstance(node, ast.arg)
            )
        if is_absent:
            return _cut(text, node, is_test)
    return None


def _is_local(name):
    classes = [n for n in ancestors(name) if isinstance(n, ast.ClassDef)]
    return name.id in _bindings(_scope(name)) or any(
        name.id in bound(member) and member.lineno < name.lineno
        for node in classes
        for member in node.body
        if not isinstance(member, ast.FunctionDef)
    )
