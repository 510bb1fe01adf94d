"""Reads syntax trees, and edits the text that they came from."""

import ast
import functools
import re

DEFINITIONS = (ast.FunctionDef, ast.ClassDef)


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


def own_attribute(node):
    """Return x for a statement ``self.x = ...``."""
    if isinstance(node, ast.Assign | ast.AnnAssign):
        target, *others = getattr(node, "targets", None) or [node.target]
        if isinstance(target, ast.Attribute) and not others:
            return target.attr if ast.unparse(target.value) == "self" else None
    return None


@functools.cache
def members(text):
    """Return the names of the methods and attributes of all classes."""
    found = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ClassDef):
            found.update(*map(bound, node.body))
        elif isinstance(node, ast.Attribute) and isinstance(
            node.ctx, ast.Store
        ):
            found |= (
                {node.attr} if ast.unparse(node.value) == "self" else set()
            )
    return found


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
