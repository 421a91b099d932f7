import click

from actors.notifier.heartbeat import beat
from actors.notifier.message_text import test_notification
from gridring.cli import options
from gridring.cli.output import print_json
from gridring.core.errors import InputError
from gridring.site.assembly.links_and_notifier import notifier_settings
from gridring.site.topology.load import load


@click.command("notify")
@click.argument("topology")
@options.overrides
@options.as_json
def command(topology: str, overrides: tuple[str, ...], as_json: bool) -> None:
    """Send a test alarm to every recipient, and one heartbeat.

    The site need not be running. The exit status is 1 if any delivery fails.
    """
    config = load(topology, overrides)
    if not (node := config.topology.notifier_node):
        cure = 'Add one, such as targets = [{ url = "mailtos://user:password@example.com" }]'
        raise InputError(f"{config.path}: alarms: has no targets and no heartbeat_url. {cure}.")
    settings, failures = notifier_settings(config, node), {}
    for target in settings.targets:
        from actors.notifier.apprise_sender import send  # apprise is optional.

        failures[target.key] = send(target.url, test_notification(config.name, target.severity))
    if settings.heartbeat_url:
        failures["alarms.heartbeat_url"] = beat(settings.heartbeat_url)
    failed = {key: why for key, why in failures.items() if why}
    if as_json:
        print_json({"sent": [key for key in failures if key not in failed], "failed": failed})
    else:
        for key, why in failures.items():
            click.echo(f"{key}: {f'not sent: {why}' if why else 'sent'}")
    if failed:
        raise SystemExit(1)
