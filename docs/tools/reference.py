"""Write the generated pages of docs/reference, from the commands' help, docstrings and schemas.

python docs/tools/reference.py
"""

from pathlib import Path

from reference_pages import pages

if __name__ == "__main__":
    for name, text in pages().items():
        path = Path(__file__).parents[1] / "reference" / name
        path.write_text(text, encoding="utf-8", newline="\n")
        print(f"Wrote {path}")
