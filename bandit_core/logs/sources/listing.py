"""Listing a log of files or a Delta table, with its companions: rewards and arm features."""

from collections.abc import Mapping

from bandit_core.logs.sources.files import Listing, list_files
from bandit_core.logs.storage.files import Files
from bandit_core.logs.storage.paths import normalise


def list_place(place: str, storage: Files, out: str | None = None) -> Listing:
    """List a file, a folder, a glob or a Delta table. Files within `out` are left out."""
    if storage.exists(f"{place}/_delta_log"):
        from bandit_core.logs.sources.delta_table import list_table

        return list_table(place, storage)._replace(open=storage.open)
    return list_files(place, storage, out)._replace(open=storage.open)


def accompanied(
    listing: Listing, places: Mapping[str, str], storage: Files, out: str | None = None
) -> Listing:
    """List the rewards and arm features at `places`, and attach them to `listing`."""
    return listing.beside(
        {holds: list_place(normalise(at), storage, out) for holds, at in places.items()}
    )
