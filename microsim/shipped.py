"""The scenarios that ship with the package."""

from pathlib import Path

from microsim.errors import InputError, Place, suggest
from microsim.model import load
from microsim.report.result import Contents, publish


def examples() -> dict[str, Path]:
    """The path of each example scenario that ships with microsim, by name. Their data files are in
    the folder `data` beside them."""
    package = Path(__file__).resolve().parent
    folder = package / "scenarios"  # In a wheel. A checkout has them beside the package.
    folder = folder if folder.is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def copy_examples(out: str | Path, *names: str) -> list[Path]:
    """Copy example scenarios, with the files that they read, and return the copies' paths.

    Raises `InputError`, and copies nothing, if a different file of the same name is already there.

    Args:
        out: The folder to copy into.
        names: The examples to copy. Default: all.
    """
    shipped = examples()
    stems = [name.removesuffix(".yaml") for name in names] or list(shipped)
    for stem in stems:
        if stem not in shipped:
            raise InputError.at(Place(), f"no example is named '{stem}'", suggest(stem, shipped))
    root = shipped[stems[0]].parent
    needed = {Path(file) for stem in stems for file in load(shipped[stem]).files.checksums}
    text = "".join(shipped[stem].read_text("utf-8") for stem in stems)
    companions = (file for file in root.glob("*/*") if file.is_file())  # Comments name these.
    needed |= {f for f in companions if not names or f.relative_to(root).as_posix() in text}
    needed |= {note for file in needed if (note := file.parent / "README.md").exists()}
    copies = {file.relative_to(root): file.read_bytes() for file in needed}
    for name, data in copies.items():
        if (target := Path(out) / name).exists() and not (
            target.is_file() and target.read_bytes() == data
        ):
            cause = "a different file of this name is already there"
            raise InputError.at(Place(str(target)), cause, "Choose another --out folder.")

    def write(staging: Path) -> None:
        for name, data in copies.items():
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).write_bytes(data)

    publish(out, f"examples {' '.join(stems)}", Contents(write=write))
    return [Path(out) / shipped[stem].name for stem in stems]
