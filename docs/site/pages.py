"""MkDocs hooks that make pages of the README, the guide for contributors and the notebooks."""

import base64
import json
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    made: dict[str, str | bytes] = {
        page: (ROOT / name).read_text("utf-8") for name, page in OUTSIDE.items()
    }
    for notebook in (ROOT / "notebooks").glob("*.ipynb"):
        images: dict[str, bytes] = {}
        made[f"notebooks/{notebook.stem}.md"] = "\n\n".join(paragraphs(notebook, images))
        made |= {f"notebooks/{name}": image for name, image in images.items()}
    for path, content in made.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Links are written for the checkout, where the made pages lie a folder above the others."""
    markdown = re.sub(r"\]\((?:\.\./)?(notebooks/[^)]+)\.ipynb\)", r"](\1.md)", markdown)
    for name, page in OUTSIDE.items():
        markdown = re.sub(rf"\]\((?:\.\./)?{name}", f"]({page}", markdown)
    return markdown.replace("](docs/", "](")


def paragraphs(notebook: Path, images: dict[str, bytes]) -> Iterator[str]:
    """A notebook's cells and saved outputs as Markdown. Its figures are added to `images`."""
    for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        yield f"```python\n{source}\n```" if cell["cell_type"] == "code" else source
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{notebook.stem}-{len(images) + 1}.png"
                images[name] = base64.b64decode("".join(data["image/png"]))
                yield f"![The figure that this cell draws]({name})"
            else:
                text = "".join(output.get("text") or data["text/plain"]).rstrip()
                yield f'```text title="Output"\n{text}\n```'
    yield f"This page is `notebooks/{notebook.name}` in the checkout."
