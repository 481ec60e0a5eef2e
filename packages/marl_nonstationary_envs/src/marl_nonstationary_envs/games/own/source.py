"""The source code behind a user's game, without its layout or the rest of its file."""

import ast
import inspect
import symtable
from functools import lru_cache, partial
from typing import Any

_Definition = ast.FunctionDef | ast.ClassDef


def source_of(maker: Any) -> str:
    """The code of a function or class, and of the top-level definitions that it uses in its file.

    Comments, docstrings and formatting are left out. It is empty if there is no file to read.
    """
    if isinstance(maker, partial):
        parts = maker.func, *maker.args, *maker.keywords.values()
        return "".join(source_of(part) for part in parts if callable(part))
    if not (inspect.isclass(maker) or inspect.isroutine(maker)):
        maker = type(maker)
    maker = inspect.unwrap(maker)
    try:
        text = inspect.getsource(inspect.getmodule(maker))  # type: ignore[arg-type]
        line = None if inspect.isclass(maker) else maker.__code__.co_firstlineno
        return _used_source(text, maker.__name__, line)
    except (OSError, TypeError, AttributeError, SyntaxError):
        return ""


@lru_cache(maxsize=32)
def _used_source(text: str, name: str, line: int | None) -> str:
    module = ast.parse(text)
    found: list[ast.AST] = []
    for node in ast.walk(module):
        if isinstance(node, _Definition) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
        is_named = isinstance(node, _Definition) and node.name == name
        if is_named or (isinstance(node, ast.Lambda) and (name, line) == ("<lambda>", node.lineno)):
            found.append(node)
    for node in found:  # The list grows until it holds all that it uses.
        used = _globals_in(symtable.symtable(ast.unparse(node), "game", "exec"))
        found += [each for each in module.body if each not in found and used & _defined_by(each)]
    return "\n".join(map(ast.unparse, found))


def _globals_in(scope: symtable.SymbolTable) -> set[str]:
    names = {x.get_name() for x in scope.get_symbols() if x.is_global() and x.is_referenced()}
    return names.union(*map(_globals_in, scope.get_children()))


def _defined_by(statement: ast.stmt) -> set[str]:
    """The names that a statement defines, or whose items or attributes it sets."""
    if isinstance(statement, _Definition):
        return {statement.name}
    if isinstance(statement, ast.Assign):
        targets = statement.targets
    elif isinstance(statement, ast.AugAssign | ast.AnnAssign):
        targets = [statement.target]
    else:
        return set()
    return {x.id for target in targets for x in ast.walk(target) if isinstance(x, ast.Name)}
