"""MkDocs hooks that make a site of pages written for GitHub.

The README is the home page, a linked source file gets a page under source/, and mathematics
becomes MathML, so that the site needs no other host. Any warning fails a strict build.
"""

import json
import logging
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from markdown import Extension
from markdown.inlinepatterns import InlineProcessor
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter
from pymdownx.slugs import slugify

log = logging.getLogger("mkdocs.hooks")

CODE = r"^ *```(?s:.*?)^ *```|`[^`\n]*`"
LINK = re.compile(rf"{CODE}|(?<=\]\()(?P<path>[^\s():#]+)(?=[)#])", re.MULTILINE)
IMAGE = re.compile(r'<img [^>]*src="([^":]+)"')
API_ROW = re.compile(r"^\| \[`([\w.]+)`\]", re.MULTILINE)
INLINE_MATH = r"\$`([^`]+)`\$|(?<![\w$`])\$(?![\s`])([^$`]+)(?<!\s)\$(?!\w)"


class InlineMath(InlineProcessor, Extension):
    """GitHub's $x$ and $`x`$."""

    def extendMarkdown(self, md):
        self.md = md
        md.inlinePatterns.register(self, "math", 195)  # ahead of backticks

    def handleMatch(self, match, data):
        if data.count("`", 0, match.start()) % 2:
            return None, None, None
        return self.md.htmlStash.store(convert(match[1] or match[2])), *match.span()


def display_math(source, *_, **__):
    # The converter sets out the rows of an `align*`, but not those of an `aligned`.
    return convert(source.replace("{aligned}", "{align*}"), display="block")


def on_config(config):
    config.markdown_extensions += [
        "pymdownx.highlight",
        "pymdownx.superfences",
        InlineMath(INLINE_MATH),
    ]
    fence = {"name": "math", "class": "math", "format": display_math}
    config.mdx_configs["pymdownx.superfences"] = {"custom_fences": [fence]}
    config.mdx_configs["toc"] = {"slugify": slugify(case="lower"), "permalink": "#"}


def on_files(files, config):
    root, sources = Path(config.docs_dir).parent, set()

    def relink(text, folder):
        def on_site(match):
            if match["path"] is None:
                return match[0]
            path = posixpath.normpath(posixpath.join(folder, match["path"]))
            if path == "README.md":
                return "index.md"
            if path.startswith("docs/"):
                return path.removeprefix("docs/")
            if (root / path).is_file():
                sources.add(path)
            return f"source/{path}.md"

        return LINK.sub(on_site, text)

    for page in files.documentation_pages():
        page.content_string = relink(page.content_string, "docs")
    made = {
        "index.md": relink((root / "README.md").read_text("utf-8"), ""),
        "site/code.css": HtmlFormatter().get_style_defs(".highlight"),
    }
    made |= {f"source/{path}.md": source_page(root, path) for path in sorted(sources)}
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))


def source_page(root, path):
    text, language = (root / path).read_text("utf-8"), Path(path).suffix[1:]
    if language == "ipynb":
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
        parts = (f"```py\n{cell}\n```" if kind == "code" else cell for kind, cell in cells)
        return f"`{path}`\n\n" + "\n\n".join(parts).replace("](../docs/", "](../../")
    return f"# `{path}`\n\n`````{language}\n{text}\n`````\n"


def on_page_markdown(markdown, page, files, **_):
    name = page.file.src_uri
    for image in IMAGE.findall(markdown):  # MkDocs checks only links in Markdown
        if files.get_file_from_path(image) is None:
            log.warning("%s shows %s, which is not there", name, image)
    if name == "api.md":
        names = API_ROW.findall(markdown)
        markdown = API_ROW.sub(r"| [`\1`](#\1) [(source)]", markdown)
        markdown += "\n## Classes and functions\n" + "".join(f"\n::: {each}\n" for each in names)
    return markdown


@event_priority(-100)
def on_post_build(config):
    """Keeps source files out of the search, where they would bury the pages."""
    path = Path(config.site_dir, "search", "search_index.json")
    index = json.loads(path.read_bytes())
    index["docs"] = [each for each in index["docs"] if not each["location"].startswith("source/")]
    path.write_text(json.dumps(index))
