"""MkDocs hooks that make a site of pages which are written to be read as plain files.

The README becomes the home page, files outside `docs/` come along if a page links to them, and each
module that `mkdocs.yml` lists under api/ gets a page of its public names. Equations are written as
GitHub takes them, and become MathML, which browsers typeset with no script and no network.
"""

import logging
import posixpath
import re
from functools import partial
from html import unescape
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent
_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#]+")
_EQUATIONS = {
    "block": re.compile(r'<div class="math">(.*?)</div>', re.DOTALL),
    "inline": re.compile(r"\$<code>(.*?)</code>\$"),
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    waiting = ["README.md", *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    for path in waiting:  # It grows as links are found.
        if (known := files.get_file_from_path(_place(path))) is not None:
            files.remove(known)
        content: str | bytes
        if path.endswith(".md"):
            content, targets = _relinked(path)
            waiting += [x for x in targets if x not in waiting and (ROOT / x).is_file()]
        else:
            content = (ROOT / path).read_bytes()
        files.append(File.generated(config, _place(path), content=content))
    for module in re.findall(r"api/([\w.]+)\.md", str(config.nav)):
        page = f"# {module}\n\n::: {module}\n"
        files.append(File.generated(config, f"api/{module}.md", content=page))
    return files


def on_page_content(html: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    if page.file.src_uri.startswith("api/"):
        _check_reference(html, page, config)
    for display, equation in _EQUATIONS.items():
        html = equation.sub(partial(_mathml, display), html)
    return html


def _mathml(display: str, latex: re.Match[str]) -> str:
    return convert(unescape(latex[1]), display=display)


def _check_reference(html: str, page: Page, config: MkDocsConfig) -> None:
    """Fail if the reference leaves out a public name, as it would one with no docstring."""
    plugin: Any = config.plugins["mkdocstrings"]
    handler = plugin.get_handler("python")
    module = handler.collect(page.file.name, handler.get_options({}))
    if missing := [x for x in module.exports if f'id="{module.path}.{x}"' not in html]:
        logging.getLogger("mkdocs").warning("Give these a docstring: %s", ", ".join(missing))


def _place(path: str) -> str:
    """Where a file of the repository stands in the site."""
    return "index.md" if path == "README.md" else path.removeprefix("docs/")


def _relinked(path: str) -> tuple[str, list[str]]:
    """A page with its links as the site needs them, and the files that they lead to."""
    targets = {}

    def moved(link: re.Match[str]) -> str:
        targets[link[0]] = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0]))
        return posixpath.relpath(_place(targets[link[0]]), posixpath.dirname(_place(path)) or ".")

    return _LINK.sub(moved, (ROOT / path).read_text("utf-8")), list(dict.fromkeys(targets.values()))
