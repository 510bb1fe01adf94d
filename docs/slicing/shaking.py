"""Takes out whatever nothing uses."""

import ast

from .edits import (
    DEFINITIONS,
    ancestors,
    bound,
    own_attribute,
    parse,
    remove,
    without_names,
)


def _words(node, in_class=False):
    """Yield the names in a node, but not in the methods of a class.

    One that may be a method's begins with a dot.
    """
    if isinstance(node, ast.Attribute):
        yield from (node.attr, f".{node.attr}")
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield from (node.value, f".{node.value}")
    elif isinstance(node, ast.Name):
        yield from (node.id, f".{node.id}") if in_class else (node.id,)
    elif isinstance(node, ast.arg):
        yield node.arg
    is_class = isinstance(node, ast.ClassDef)
    for child in ast.iter_child_nodes(node):
        if not (is_class and isinstance(child, ast.FunctionDef)):
            yield from _words(child, in_class or is_class)


def shake(modules, is_root):
    """Take out the definitions that no root needs, going by their names."""
    before = None
    while modules != before:
        before = modules
        modules = _drop_attributes(
            _drop_definitions(modules, is_root), is_root
        )
    return modules


def _drop_attributes(modules, is_root):
    """Take out the attributes that nothing reads."""
    trees = {name: parse(text) for name, text in modules.items()}
    read = {
        getattr(node, "attr", None) or getattr(node, "id", None)
        for tree in trees.values()
        for node in ast.walk(tree)
        if isinstance(getattr(node, "ctx", None), ast.Load)
    }
    modules = dict(modules)
    for name, tree in trees.items():
        unread = []
        for owner in (n for n in tree.body if isinstance(n, ast.ClassDef)):
            for node in ast.walk(owner):
                word = own_attribute(node)
                if isinstance(node, ast.Assign) and node.parent is owner:
                    word = min(bound(node))
                if word and word not in read and not word.startswith("__"):
                    is_public = is_root(owner.name) and word[0] != "_"
                    if not is_public and len(node.parent.body) > 1:
                        unread.append(node)
        for node in sorted(unread, key=lambda node: -node.lineno):
            modules[name] = remove(modules[name], node)
    return modules


def _drop_definitions(modules, is_root):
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
            is_public = is_root(node.parent.name) and node.name[0] != "_"
            return (
                is_public or node.name[:2] == "__" or f".{node.name}" in live
            )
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
    if not isinstance(node, ast.Assign) or len(node.parent.body) < 2:
        return False
    scopes = [n for n in ancestors(node) if isinstance(n, DEFINITIONS)]
    if not scopes or isinstance(scopes[0], ast.ClassDef):
        return False
    names = [getattr(n, "id", None) for n in ast.walk(scopes[0])]
    target = node.targets[0]
    return isinstance(target, ast.Name) and names.count(target.id) == 1
