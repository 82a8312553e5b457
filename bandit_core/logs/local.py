"""Reading a whole log in this process."""

from collections.abc import Iterator

from bandit_core.logs.files import Listing
from bandit_core.logs.reader import Account, Part, read_file
from bandit_core.settings import LogSettings


def read_log(listing: Listing, settings: LogSettings) -> tuple[dict[str, Account], Iterator[Part]]:
    """Return the sources' accounts, which are complete once the parts have been used up."""
    accounts = {file.name: Account() for file in listing.files}

    def parts() -> Iterator[Part]:
        for name, account in accounts.items():
            yield from read_file(name, settings, account)
        listing.check_rows(sum(account.events + account.rejected for account in accounts.values()))

    return accounts, parts()
