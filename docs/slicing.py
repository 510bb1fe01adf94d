"""Cuts Python modules down to what works without some others.

``prune`` takes out whatever needs an absent module, and ``shake`` whatever
nothing uses. Both edit the text, so comments and layout stay.
"""

import ast
import functools
import re

DEFINITIONS = (ast.FunctionDef, ast.ClassDef)
DISPLAYS = (ast.List, ast.Tuple, ast.Set, ast.Dict)


def parse(text):
    tree = ast.parse(text)
    for node in ast.walk(tree):
        for child in ast.iter_child_nodes(node):
            child.parent = node
    return tree


def ancestors(node):
    while not isinstance(node, ast.Module):
        yield node
        node = node.parent


def bound(statement):
    """Return the names that a statement defines."""
    if isinstance(statement, DEFINITIONS):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {(a.asname or a.name).split(".")[0] for a in statement.names}
    targets = getattr(
        statement, "targets", [getattr(statement, "target", None)]
    )
    nodes = [n for target in targets if target for n in ast.walk(target)]
    return {node.id for node in nodes if isinstance(node, ast.Name)}


@functools.cache
def top_level(text):
    return {name for node in ast.parse(text).body for name in bound(node)}


@functools.cache
def methods(text):
    classes = [n for n in ast.parse(text).body if isinstance(n, ast.ClassDef)]
    members = [member for node in classes for member in node.body]
    return {m.name for m in members if isinstance(m, ast.FunctionDef)}


def delete(text, first, last):
    """Delete lines, with the comment above them."""
    lines = text.splitlines(keepends=True)
    while first > 1 and lines[first - 2].lstrip().startswith("#"):
        first -= 1
    return "".join(lines[: first - 1] + lines[last:])


def remove(text, statement):
    decorators = getattr(statement, "decorator_list", [])
    first = min(node.lineno for node in [statement, *decorators])
    return delete(text, first, statement.end_lineno)


def splice(text, first, last, new="", comma=False):
    """Replace the text from one node through another."""
    lines = text.encode().splitlines(keepends=True)
    before = (
        b"".join(lines[: first.lineno - 1])
        + lines[first.lineno - 1][: first.col_offset]
    )
    after = lines[last.end_lineno - 1][last.end_col_offset :] + b"".join(
        lines[last.end_lineno :]
    )
    after = re.sub(rb"^\s*,", b"", after) if comma else after
    return (before + new.encode() + after).decode()


def take_else(text, node):
    """Replace an ``if`` statement by what follows its first branch."""
    if not node.orelse:
        return remove(text, node)
    lines, rest = text.splitlines(keepends=True), node.orelse[0]
    is_first = lines[node.lineno - 1].lstrip().startswith("if")
    clause = max(
        number
        for number in range(node.lineno + 1, rest.lineno + 1)
        if lines[number - 1][node.col_offset :].startswith(("else:", "elif "))
    )
    if is_first and lines[clause - 1].lstrip().startswith("elif"):
        lines[clause - 1] = lines[clause - 1].replace("elif", "if", 1)
    elif is_first:
        kept = slice(clause, node.end_lineno)
        lines[kept] = [line.removeprefix("    ") for line in lines[kept]]
        clause += 1
    return delete("".join(lines), node.lineno, clause - 1)


def cut(text, reference, whole_functions):
    """Take out the smallest optional part that holds a reference."""
    chain = list(ancestors(reference))
    in_body = any(
        isinstance(node.parent, ast.FunctionDef) and node in node.parent.body
        for node in chain
    )
    for node in chain:
        parent = node.parent
        is_row = isinstance(parent, ast.Tuple) and isinstance(
            parent.parent, DISPLAYS
        )
        if not in_body and isinstance(parent, DISPLAYS) and not is_row:
            if isinstance(parent, ast.Dict):
                pairs = zip(parent.keys, parent.values)
                key, value = next(pair for pair in pairs if node in pair)
                return splice(text, key, value, comma=True)
            return splice(text, node, node, comma=True)
        if isinstance(parent, ast.Module | ast.ClassDef):
            if isinstance(node, ast.stmt):
                return remove(text, node)
        elif whole_functions:
            continue
        elif isinstance(parent, ast.IfExp) and node is not parent.orelse:
            return splice(text, parent, parent, ast.unparse(parent.orelse))
        elif isinstance(parent, ast.If) and node not in parent.orelse:
            return take_else(text, parent)
        elif isinstance(node, ast.Expr) and len(parent.body) > 1:
            return remove(text, node)
    raise AssertionError(ast.dump(reference))


def without_names(text, statement, names):
    """Take names out of an import."""
    statement.names = [
        a
        for a in statement.names
        if (a.asname or a.name).split(".")[0] not in names
    ]
    if not statement.names:
        return remove(text, statement)
    return splice(text, statement, statement, ast.unparse(statement))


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
    all_methods = set().union(*map(methods, map(everything.get, modules)))
    while modules != before:
        before = dict(modules)
        have = {name: top_level(text) for name, text in modules.items()}
        lost = all_methods - set().union(*map(methods, modules.values()))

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
    gone = whole - {name for node in tree.body for name in bound(node)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            module = aliases.get(getattr(node.value, "id", None))
            is_absent = node.attr in lost or lacks(module, node.attr)
        elif isinstance(node, ast.Constant):
            is_absent = node.value in gone and "__all__" in bound(
                list(ancestors(node))[-1]
            )
        elif isinstance(node, ast.Name):
            is_absent = node.id in gone and not _is_local(node)
        else:
            # The argument of a test may be a fixture.
            is_absent = (
                is_test
                and getattr(node, "arg", None) in gone
                and isinstance(node, ast.arg)
            )
        if is_absent:
            return cut(text, node, is_test)
    return None


def _is_local(name):
    functions = [n for n in ancestors(name) if isinstance(n, ast.FunctionDef)]
    return any(
        getattr(node, "arg", None) == name.id
        or (
            getattr(node, "id", None) == name.id
            and isinstance(node.ctx, ast.Store)
        )
        for function in functions
        for node in ast.walk(function)
    )


def _words(node):
    """Yield the identifiers in a node, but not in the methods of a class."""
    for field in ("id", "attr", "arg", "value"):
        if isinstance(word := getattr(node, field, None), str):
            yield word
    for child in ast.iter_child_nodes(node):
        if not (
            isinstance(node, ast.ClassDef)
            and isinstance(child, ast.FunctionDef)
        ):
            yield from _words(child)


def shake(modules, is_root):
    """Take out the definitions that no root needs, going by their names."""
    trees = {name: parse(text) for name, text in modules.items()}
    waiting, live = [], set()
    for tree in trees.values():
        for node in tree.body:
            if not isinstance(node, ast.Import | ast.ImportFrom):
                waiting.append(node)
            if isinstance(node, ast.ClassDef):
                waiting += [
                    n for n in node.body if isinstance(n, ast.FunctionDef)
                ]

    def is_needed(node):
        if isinstance(node.parent, ast.ClassDef):
            if node.parent in waiting:
                return False
            if is_root(node.parent.name) and node.name[0] != "_":
                return True
        names = bound(node)
        return not names or any(
            name in live or name.startswith("__") or is_root(name)
            for name in names
        )

    while needed := list(filter(is_needed, waiting)):
        for node in needed:
            waiting.remove(node)
            live.update(_words(node))
    modules = dict(modules)
    for name, tree in trees.items():
        for node in sorted(waiting, key=lambda node: -node.lineno):
            if tree in (node.parent, getattr(node.parent, "parent", None)):
                if node.parent not in waiting:
                    modules[name] = remove(modules[name], node)
    return {name: tidy(text) for name, text in modules.items()}


def tidy(text):
    """Take out unused imports and local variables."""
    while True:
        tree = parse(text)
        used = {
            node.id for node in ast.walk(tree) if isinstance(node, ast.Name)
        }
        for node in tree.body:
            used |= set(_words(node)) if "__all__" in bound(node) else set()
        imports = [
            n for n in tree.body if isinstance(n, ast.Import | ast.ImportFrom)
        ]
        if unused := next((n for n in imports if bound(n) - used), None):
            text = without_names(text, unused, bound(unused) - used)
        elif unused := next(filter(_is_idle, ast.walk(tree)), None):
            text = remove(text, unused)
        else:
            return text


def _is_idle(node):
    if not isinstance(node, ast.Assign) or not isinstance(
        node.parent, ast.FunctionDef
    ):
        return False
    names = [getattr(n, "id", None) for n in ast.walk(node.parent)]
    target = node.targets[0]
    return isinstance(target, ast.Name) and names.count(target.id) == 1
