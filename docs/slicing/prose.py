"""Takes out of docstrings what they say of absent things."""

import ast
import re
import textwrap

from .edits import DEFINITIONS, members, parse, splice

# An entry under a heading such as Args, or else a paragraph.
_BLOCK = re.compile(
    r"^( +)\**(\w+): .*\n(?:\1 .*\n)*|^( *)[^\s].*[^:\n]\n(?:\3\S.*\n)*", re.M
)


def _names(text):
    nodes = ast.walk(ast.parse(text))
    return members(text) | {n.arg for n in nodes if isinstance(n, ast.arg)}


def mend_docstrings(text, whole, words):
    """Drop entries for what only ``whole`` has, and sentences with words."""
    names = _names(whole) - _names(text)
    pattern = re.compile(rf"\b({'|'.join(words)})\b" if words else "$^")

    def mend(match):
        indent, name = match[1] or match[3], match[2]
        if name in names:
            return ""
        if not pattern.search(match[0]):
            return match[0]
        sentences = re.split(r"(?<=\.) ", " ".join(match[0].split()))
        kept = [s for s in sentences if not pattern.search(s)]
        if not kept or name and kept[0] != sentences[0]:
            return ""
        rest = indent + "    " * bool(name)
        lines = textwrap.wrap(
            " ".join(kept), 79, initial_indent=indent, subsequent_indent=rest
        )
        return "".join(f"{line}\n" for line in lines)

    nodes = [n for n in ast.walk(parse(text)) if isinstance(n, DEFINITIONS)]
    for node in sorted(nodes, key=lambda node: -node.lineno):
        if "\n" in (ast.get_docstring(node) or ""):
            string = node.body[0]
            summary, _, body = ast.get_source_segment(text, string).partition(
                "\n"
            )
            body = _BLOCK.sub(mend, body)
            body = re.sub(r"(?m)^ +\w+:\n(?=\n| *\"\"\")", "", body)
            new = re.sub(r"\n{3,}", "\n\n", f"{summary}\n{body}")
            new = re.sub(r"\n\n( *\"\"\")$", r"\n\1", new)
            new = re.sub(r"^(.*)\n *\"\"\"$", r'\1"""', new)
            text = splice(text, string, string, new)
    return text
