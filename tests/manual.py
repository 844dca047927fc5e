"""Running the manual's examples. `python -m tests.manual FILE...` records what they give."""

import base64
import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib
import nbclient
import nbformat
from PIL import Image

import jaxparafac as jp

BLOCK = re.compile(
    r"^(?P<block>```(?P<language>python|sh)\n(?P<code>.*?)^```\n)"
    r'(?:\n```text title="Output"\n(?P<output>.*?)^```\n)?',
    re.MULTILINE | re.DOTALL,
)
DECIMAL = re.compile(r"(-?\d+\.\d+)")


def is_example(block):
    """Shell commands are run only if their output is shown, since the others install things."""
    return block["language"] == "python" or block["output"] is not None


def examples(page):
    return list(filter(is_example, BLOCK.finditer(page.read_text("utf-8"))))


def figures(page):
    """The images beside a page, which its examples must draw."""
    return re.findall(r"!\[[^]]*\]\(([^)/]+)\)", page.read_text("utf-8"))


def run(example, namespace):
    """What an example prints, with the warnings that the package gives."""
    if example["language"] == "sh":
        program, *arguments = shlex.split(example["code"].replace("\\\n", ""))
        command = [sys.executable, "-m", program, *arguments]
        return subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always", jp.JaxparafacWarning)
        warnings.showwarning = lambda text, kind, *_: print(
            textwrap.fill(f"{kind.__name__}: {text}", 80)
        )
        exec(example["code"], namespace)
    return printed.getvalue()


def agree(shown, printed):
    """Equal but for spacing, and for one in a decimal's last place, which rounding can turn."""
    first, second = DECIMAL.split(shown), DECIMAL.split(printed)
    return len(first) == len(second) and all(
        abs(float(a) - float(b)) < 1.5 * 10 ** -max(len(n.split(".")[1]) for n in (a, b))
        if position % 2
        else a.split() == b.split()
        for position, (a, b) in enumerate(zip(first, second, strict=True))
    )


def is_result(output):
    """Not a progress bar, which only a slow run displays, nor a message that names a path."""
    if output.output_type == "display_data":
        return "image/png" in output.data
    return output.get("name") != "stderr"


def executed(file, folder):
    """The notebook with fresh outputs: a figure or plain text each, and nothing of the machine."""
    notebook = nbformat.read(file, as_version=4)
    metadata = notebook.metadata.copy()
    nbclient.execute(notebook, cwd=folder, timeout=600, record_timing=False, coalesce_streams=True)
    notebook.metadata = metadata
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(filter(is_result, cell.outputs))
            for output in (one for one in cell.outputs if "data" in one):
                kind = "image/png" if "image/png" in output.data else "text/plain"
                output.data = {kind: output.data[kind]}
    return notebook


def outputs(notebook):
    return [
        output.get("text") or output.data.get("text/plain", "<figure>")
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    ]


def small(png):
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.thumbnail((1200, 1600), Image.Resampling.LANCZOS)
    image.quantize(128, dither=Image.Dither.NONE).save(file := io.BytesIO(), "png", optimize=True)
    return file.getvalue()


def record_page(page):
    namespace = {"__name__": page.stem}

    def with_output(block):
        if not is_example(block):
            return block[0]
        printed = "\n".join(line.rstrip() for line in run(block, namespace).splitlines())
        return block["block"] + (f'\n```text title="Output"\n{printed}\n```\n' if printed else "")

    page.write_text(BLOCK.sub(with_output, page.read_text("utf-8")), "utf-8")
    for name in figures(page):
        page.with_name(name).write_bytes(small(Path(name).read_bytes()))


def record_notebook(file):
    notebook = executed(file, ".")
    for cell in notebook.cells:
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            if "image/png" in data:
                png = small(base64.b64decode(data["image/png"]))
                data["image/png"] = base64.b64encode(png).decode()
    nbformat.write(notebook, file)


if __name__ == "__main__":
    matplotlib.rcParams["savefig.dpi"] = 150
    for path in [Path(argument).resolve() for argument in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            (record_notebook if path.suffix == ".ipynb" else record_page)(path)
