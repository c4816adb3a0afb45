"""The progress bar of a long run."""

import tqdm


def progress_bar(shots: int) -> tqdm.tqdm:
    """A bar that appears after two seconds, and only on a terminal."""
    return tqdm.tqdm(desc="Sampling", total=shots, unit="shot", disable=None, delay=2, leave=False)
