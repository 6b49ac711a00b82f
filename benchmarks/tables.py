"""Output shared by the benchmarks."""


def show(title, header, rows):
    """Print a Markdown table."""
    print(f"\n**{title}**\n")
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
