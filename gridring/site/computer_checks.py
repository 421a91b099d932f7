"""The checks of `gridring check` that depend on this computer: libraries, certificates, URLs."""

from collections.abc import Iterator

from gridring.core.errors import InputError
from gridring.links.peer_authentication import expiry_warning
from gridring.site.assembly.links_and_notifier import notifier_settings
from gridring.site.topology.load import Config


def inspect_files(config: Config, node: str | None) -> list[str]:
    """Check the files and libraries that `node` or all nodes need. Raise, or return warnings."""
    config.check_links(node)
    warnings, faults = list(_server_warnings(config, node)), []
    for link in config.links.values():
        if node in (None, link.node) and (certificate := link.table.certificate):
            key = f"{link.key}.certificate"
            try:
                if warning := expiry_warning(certificate, link.table.key):
                    warnings.append(f"{key}: {warning}")
            except ValueError as error:
                faults.append((key, f"{certificate}: {error}. Renew it, or check the clock."))
    home = config.topology.notifier_node
    for target in notifier_settings(config, home).targets if home and node in (None, home) else ():
        from actors.notifier import apprise_sender  # apprise is optional.

        if not apprise_sender.is_known(target.url):
            faults.append(
                (target.key, f"{apprise_sender.NO_SERVICE}. Look it up in apprise's manual.")
            )
    config.refuse(faults)
    return warnings


def _server_warnings(config: Config, node: str | None) -> Iterator[str]:
    """Check the TLS servers' certificates. Raise if `node` is given, and otherwise only warn."""
    try:
        config.check_certificates(node)
    except InputError as error:
        if node:
            raise
        yield str(error).removeprefix(f"{config.path}: ").removesuffix(".")
