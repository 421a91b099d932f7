"""Choosing one of a workbook's sheets, or of an archive's files."""

from actors.errors import suggest
from actors.series.options import Job


def choose_part(job: Job, parts: list[str], likely: list[str], what: str) -> str:
    if (wanted := job.options.part) in parts:
        return str(wanted)
    if wanted is not None and len(parts) > 1:
        raise job.error(f'has no part "{wanted}". {suggest(wanted, parts)}')
    if len(likely) > 1:
        raise job.error(
            f"has {len(likely)} {what}. Name one with {job.spell('part', 'NAME')}. "
            f"{suggest('', likely)}"
        )
    if not likely:
        raise job.error("is empty. Check that it is the right file.")
    return likely[0]
