"""MkDocs hooks, by which pages that are written for a checkout also make a site.

The README becomes the front page, and the files outside docs/ that pages link to are copied in.
Equations become MathML and code is coloured here, so that the pages load nothing from the network.
"""

import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).resolve().parent.parent
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#]+")
EQUATION = re.compile(r"^```math\n(.*?)^```", re.M | re.S)


def _target(page: str, link: str) -> str:
    """Return where a page's link leads, from the checkout's root."""
    folder = "" if page == "index.md" else posixpath.dirname(f"docs/{page}")
    return posixpath.normpath(posixpath.join(folder, link))


def _in_site(target: str) -> str:
    if target.startswith("docs/"):
        return target.removeprefix("docs/")
    return "index.md" if target == "README.md" else f"files/{target}.txt"


def on_files(files, config):
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    colours = HtmlFormatter(style="friendly", nobackground=True).get_token_style_defs(".highlight")
    files.append(File.generated(config, "code.css", content="\n".join(colours)))
    for page in files.documentation_pages():
        for link in LINK.findall(page.content_string):
            place = _in_site(target := _target(page.src_uri, link))
            if (ROOT / target).is_file() and files.get_file_from_path(place) is None:
                files.append(File.generated(config, place, abs_src_path=str(ROOT / target)))
    return files


def on_page_markdown(markdown, page, config, files):
    here = page.file.src_uri

    def moved(link: re.Match[str]) -> str:
        return posixpath.relpath(_in_site(_target(here, link[0])), posixpath.dirname(here) or ".")

    def typeset(equation: re.Match[str]) -> str:
        return f'<div class="equation">{convert(equation[1], display="block")}</div>'

    return EQUATION.sub(typeset, LINK.sub(moved, markdown))
