"""`instrec cache`: show the cache's size by kind, or clear it."""

import argparse

from rich.filesize import decimal

from instrec.console import print_table, say
from instrec.files.cache_contents import KEPT, cached_files, clear_cache
from instrec.files.storage import cache_dir


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="instrec cache", description="Show the size of the cache, by kind."
    )
    parser.add_argument(
        "--clear",
        action="store_true",
        help="delete what instrec can compute again, but no encoder weights; "
        "use it when no run is going",
    )
    clear = parser.parse_args(args).clear
    root = cache_dir()
    if clear:
        sizes = clear_cache(root)
        say(f"Deleted {len(sizes):,} files ({decimal(sum(sizes.values()))}) from {root}.")
        return 0
    files = cached_files(root)
    rows = [
        [kind, f"{len(sizes):,}", decimal(sum(sizes.values())), "kept" if kind in KEPT else ""]
        for kind, sizes in files.items()
    ]
    total = decimal(sum(sum(sizes.values()) for sizes in files.values()))
    print_table(["kind", "files", "size", "on --clear"], rows, f"{root}: {total}")
    return 0
