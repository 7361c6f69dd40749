"""How often a note model is right on libraries that it was not trained on.

NOTES is the folder that scripts/gather_notes.py builds: <library>/<instrument>/<file>.
"""

import argparse
from collections import Counter
from pathlib import Path

from instrec import Recognizer
from instrec.audio import find_audio
from instrec.console import print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notes", type=Path)
    parser.add_argument("--model", default="notes")
    args = parser.parse_args()
    recognizer = Recognizer.load(args.model)
    rows = []
    for folder in sorted(args.notes.glob("*/*"), key=lambda folder: (folder.name, folder)):
        if folder.name in recognizer.class_names and folder.parent.name != "philharmonia":
            results = recognizer.tag_files(find_audio(folder))
            answers = Counter(next(iter(each.scores)) for each in results if not each.error)
            total, right = answers.total(), answers.pop(folder.name, 0)
            mistakes = [f"{name} {count / total:.0%}" for name, count in answers.most_common(1)]
            rows.append(
                [folder.name, folder.parent.name, str(total), f"{right / total:.0%}", *mistakes]
            )
    print_table(["instrument", "library", "notes", "right", "commonest mistake"], rows)


if __name__ == "__main__":
    main()
